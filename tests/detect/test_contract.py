"""What holds for any traffic: repeatability, save and restore, bounded memory, independence of rows."""

import numpy as np
import pytest

from anomaly.core.state import decode, encode
from anomaly.detect.alarms.record import ACCEPTED, DROP, OVER, PATTERN, SURGE
from anomaly.detect.alarms.registry import explain
from anomaly.detect.block import Block
from anomaly.detect.detector import Detector, Variant
from anomaly.rates.points.metrics import BYTES, PACKETS, RECORD_METRICS
from anomaly.rates.points.point import Role
from tests.support.detection import DAY, Bench, network, office, steady, syn_flood, with_total


def eventful_series():
    rng, slots = np.random.default_rng(1), 9 * DAY
    rates = np.stack(
        [office(9), steady(slots), rng.lognormal(3, 1, slots), rng.poisson(0.2, slots), steady(slots, 2)],
        axis=1,
    )
    for start in range(300, slots - 100, 170):
        length = rng.integers(1, 40)
        rates[start : start + length, :3] *= rng.choice([0.2, 0.85, 1.1, 1.2, 3]) ** rng.uniform(
            0, 2, (length, 1)
        )
    rates[1000:1200, 4] += 60 * (np.arange(200) // 2 % 2 * 2 - 1)
    rates[2000:, 4] *= 3
    rates[700:705, 0] = rates[1500:1560, 1] = np.nan
    return rates


def eventful_records():
    rates = network(700, hosts=6)
    rates[:300, 1], rates[300:, 1] = np.nan, 0
    rates[300:330, 1] = rates[450:470, 2] = syn_flood(5000)
    rates[550:600, 3:] = 0
    return with_total(rates)


@pytest.fixture(params=[(eventful_series, 300), (eventful_records, 1)], ids=["series", "records"])
def traffic(request):
    build, seconds = request.param
    return build(), seconds


def as_bytes(alarms):
    return b"".join(np.ascontiguousarray(alarms[name]).tobytes() for name in alarms.dtype.names)


def saved(detector):
    return encode(detector.snapshot(), "test", 1)


def test_the_series_exercise_every_kind_window_and_ending():
    alarms = Bench().feed(eventful_series())
    over = alarms[alarms["phase"] == OVER]
    assert set(over["kind"]) == {SURGE, DROP, PATTERN}
    assert set(over["window"]) == {1, 4, 16, 64}
    assert ACCEPTED in alarms["phase"]


@pytest.mark.parametrize("size", [1, 7, 256])
def test_how_slots_are_cut_into_blocks_changes_nothing(traffic, size):
    rates, seconds = traffic
    whole, cut = Bench(seconds), Bench(seconds)
    expected = whole.feed(rates)
    found = [cut.feed(rates[start : start + size]) for start in range(0, len(rates), size)]
    assert as_bytes(np.concatenate(found)) == as_bytes(expected)
    assert saved(cut.detector) == saved(whole.detector)


def test_a_restart_at_any_time_changes_nothing(traffic):
    rates, seconds = traffic
    bench, found = Bench(seconds), []
    for start in range(0, len(rates), 31):
        found.append(bench.feed(rates[start : start + 31]))
        state, bench.detector = saved(bench.detector), bench.new_detector()
        bench.detector.restore(decode(state, "test", 1))
    assert as_bytes(np.concatenate(found)) == as_bytes(Bench(seconds).feed(rates))


def test_screening_changes_no_decision(traffic):
    rates, seconds = traffic
    screened, thorough = Bench(seconds), Bench(seconds, variant=Variant(screen=False))
    assert as_bytes(screened.feed(rates)) == as_bytes(thorough.feed(rates))
    assert 0 < screened.detector.solver_calls <= thorough.detector.solver_calls
    assert thorough.detector.solver_failures == 0


def test_asking_for_scores_changes_no_decision_and_they_agree_with_it(traffic):
    rates, seconds = traffic
    bench = Bench(seconds)
    alarms = bench.feed(rates, scores=True)
    assert as_bytes(alarms) == as_bytes(Bench(seconds).feed(rates))
    scores = bench.detector.scores
    over = alarms[(alarms["phase"] == OVER) & (alarms["kind"] != PATTERN)]
    at = over["slot"] - bench.first, over["row"], over["metric"]
    np.testing.assert_array_equal(scores.score[at], over["score"])
    np.testing.assert_allclose(scores.expected[at], over["recent_expected"][:, -1])
    assert (scores.log_estimate[at] > -1.001).all()
    assert np.isnan(scores.expected[np.isnan(rates).reshape(scores.expected.shape)]).all()


def test_explanations_agree_with_the_decisions(traffic):
    rates, seconds = traffic
    bench = Bench(seconds)
    alarms = bench.feed(rates)
    for alarm in alarms[alarms["phase"] == OVER]:
        why = explain(alarm, bench.grid)
        assert why.score > 1
        assert why.log_estimate > why.log_threshold
        assert why.estimator == ("relative-entropy" if alarm["kind"] == PATTERN else "p2")
        for matrix in filter(None, (why.window, why.reference)):
            assert np.shape(matrix) == (len(why.states),) * 2
            assert set(np.sum(matrix, axis=1).round(2)) <= {0, 1}


def test_the_robust_estimate_raises_alarms_that_the_mean_would_not():
    alarms = Bench().feed(eventful_series())
    over = alarms[(alarms["phase"] == OVER) & (alarms["kind"] != PATTERN)]
    means = over["deviations"].sum(axis=1) / over["window"]
    assert (means < 0.9 * over["limit"]).any()
    assert (over["score"] * over["limit"] >= means * (1 - 1e-6)).all()


def test_a_row_depends_neither_on_other_hosts_nor_on_its_number():
    rates = eventful_records()
    among, alone = Bench(1).feed(rates), Bench(1).feed(rates[:, [0, 2]])
    among, alone = among[among["row"] == 2], alone[alone["row"] == 1]
    alone["row"] = 2
    assert len(alone)
    assert as_bytes(among) == as_bytes(alone)


def test_a_row_given_to_a_new_point_keeps_nothing_of_the_old():
    used, fresh = Bench(), Bench()
    used.feed(eventful_series())
    fresh.feed(np.full((9 * DAY, 5), np.nan))
    used.detector.assign(np.arange(5), np.full(5, Role.NAMED))
    assert used.detector.learning().all()
    assert as_bytes(used.feed(eventful_series())) == as_bytes(fresh.feed(eventful_series()))


def test_memory_is_bounded():
    def size(bench):
        return sum(np.asarray(part).nbytes for part in bench.detector.snapshot().values())

    bench = Bench()
    bench.feed(steady(12, points=10))
    assert size(bench) < 10 * 3000
    bench.feed(steady(8 * DAY, points=10))
    after_a_week = size(bench)
    bench.feed(steady(30 * DAY, points=10))
    assert size(bench) == after_a_week < 10 * 5000


@pytest.mark.parametrize("seconds", [0.25, 1, 3600, 7 * 86400])
def test_wild_values_leave_every_figure_finite(seconds):
    rng = np.random.default_rng(0)
    values = [0, 1e-300, 1, 1e18, 1e300, -5, np.inf, np.nan]
    bench = Bench(seconds)
    rates = np.repeat(rng.choice(values, (120, 8)), rng.integers(1, 200, 120), axis=0)
    alarms = bench.feed(rates, scores=True)
    assert len(alarms)
    for name in ("observed", "expected", "score", "low", "high", "limit"):
        assert np.isfinite(alarms[name]).all(), name
    assert np.isfinite(bench.detector.scores.expected[np.isfinite(rates)]).all()


def test_a_metric_that_is_added_later_leaves_what_the_others_learned():
    rates, old, new = eventful_records(), Bench(1), Bench(1)
    old.metrics = new.metrics = RECORD_METRICS
    fewer = Detector(old.settings, old.grid, RECORD_METRICS[:2])
    fewer.assign(np.arange(7), np.array([Role.TOTAL, *[Role.TO_HOST] * 6]))
    fewer.step(Block(old.first + np.arange(440), rates[:440, :, :2], np.zeros(440, bool)))
    new.detector = new.new_detector()
    new.detector.restore(fewer.snapshot())
    found = new.episodes(rates[440:480], skip=440)
    assert {(each.metric, each.opened) for each in found if each.row == 2} >= {(BYTES, 450), (PACKETS, 450)}
