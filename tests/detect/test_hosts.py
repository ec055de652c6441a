"""Counted records at one-second slots: the total, hosts with and without a past, and their shared budget."""

import numpy as np
import pytest

from anomaly.core.state import decode, encode
from anomaly.core.units import SECOND_NS
from anomaly.detect.alarms.record import ALARM, DROP, OVER, PATTERN, SURGE
from anomaly.detect.calibration.budget import HIGHEST_BAR, SharedBudget
from anomaly.detect.settings import DetectSettings
from anomaly.rates.points.metrics import BYTES, PACKETS, SYNS
from anomaly.rates.time.grid import Grid
from tests.support.detection import Bench, episodes_in, network, syn_flood, with_total


def with_newcomer(rate, start=300, length=20, slots=400):
    rates = network(slots)
    rates[:start, 1], rates[start:, 1] = np.nan, 0
    rates[start : start + length, 1] = rate
    return with_total(rates)


def test_learning_takes_a_minute_and_a_half_and_raises_nothing():
    bench = Bench(1)
    assert len(bench.feed(with_newcomer(syn_flood(9000), 40, slots=89))) == 0
    assert bench.detector.learning().all()
    bench.feed(with_total(network(1)))
    assert bench.detector.learning()[:3].tolist() == [False, True, False]


@pytest.mark.parametrize("start", [100, 300])
def test_a_victim_without_a_past_is_judged_against_the_total_from_its_first_slot(start):
    bench = Bench(1)
    alarms = bench.feed(with_newcomer(syn_flood(3000), start))
    own = alarms[(alarms["row"] == 1) & (alarms["metric"] == SYNS)]
    assert own["unknown"].all()
    assert (own["slot"][own["phase"] == OVER] - bench.first).tolist() == list(range(start, start + 20))
    assert set(alarms["row"]) == {0, 1}


def test_an_ordinary_newcomer_raises_nothing():
    assert len(Bench(1).feed(with_newcomer([18_000, 30, 3, 1], length=100))) == 0


def test_a_newcomer_that_takes_over_from_a_busy_host_is_no_surge():
    rates = network(400)
    rates[:, 1:3] *= 100
    rates[:300, 1], rates[300:, 2] = np.nan, 0
    assert {(e.row, e.kind) for e in Bench(1).episodes(with_total(rates))} == {(2, DROP)}


def test_a_flood_lost_in_the_total_is_found_on_its_host():
    rates = network(400, hosts=2000, packets=200)
    rates[300:320, 1] += [60 * 3000, 3000, 0, 0]
    (found,) = Bench(1).episodes(with_total(rates))
    assert (found.row, found.metric) == (1, PACKETS)
    assert 300 <= found.opened < 310


def test_a_stray_packet_or_an_ordinary_download_on_an_idle_host_raises_nothing():
    rates, rng = network(600), np.random.default_rng(0)
    download = np.array([3e6, 2000, 1, 1])
    rates[:, 1] = 0
    for start in range(5, 595, 25):
        rates[start : start + 3, 2] += download * rng.uniform(0.5, 1.5)
    rates[300, 1], rates[400:403, 1] = [80, 1, 1, 1], download
    assert Bench(1).episodes(with_total(rates)) == []


def test_a_flood_is_never_a_habit():
    rates, starts = network(2000), range(200, 1950, 100)
    for start in starts:
        rates[start : start + 3, 1] += syn_flood(5000)
    found = Bench(1).episodes(with_total(rates))
    assert [e.opened for e in found if (e.row, e.metric) == (1, SYNS)] == list(starts)


def test_a_partial_slot_is_no_drop_but_can_be_a_surge():
    rates = with_total(network(400))
    rates[300:303] *= 0.1
    rates[350, 0, BYTES] *= 10
    assert [(e.kind, e.opened) for e in Bench(1).episodes(rates, partial=[300, 301, 302, 350])] == [
        (SURGE, 350)
    ]
    assert DROP in Bench(1).feed(rates)["kind"]


def test_metrics_that_are_all_zero_do_no_harm():
    rates = with_newcomer(syn_flood(3000)) * [0, 0, 0, 1]
    assert {(e.row, e.metric) for e in Bench(1).episodes(rates)} == {(0, SYNS), (1, SYNS)}


@pytest.mark.parametrize("packets", [0.3, 5, 300])
def test_ten_minutes_of_two_thousand_steady_hosts_raise_nothing(packets):
    assert len(Bench(1).feed(with_total(network(600, hosts=2000, packets=packets)))) == 0


def test_a_busy_host_that_starts_pulsing_is_a_pattern_that_the_budget_admits():
    rates = network(2000, packets=30)
    rates[1500:1800, 1] = np.outer(np.where(np.arange(300) % 2, 45, 15), [600, 1, 0.1, 0.05])
    bench = Bench(1)
    alarms = bench.feed(with_total(rates))
    assert {(e.row, e.kind) for e in episodes_in(alarms)} == {(1, PATTERN)}
    budget = SharedBudget(bench.settings, bench.grid)
    budget.advance(1000, 20)
    assert budget.admits(alarms)


def scored(score, kind=SURGE):
    alarms = np.zeros(1, ALARM)
    alarms["score"], alarms["kind"] = score, kind
    return alarms


def new_budget(points=10_000):
    budget = SharedBudget(DetectSettings(), Grid(60 * SECOND_NS))
    budget.advance(1, points)
    return budget


def test_more_points_need_a_higher_score():
    assert new_budget(1).admits(scored(1.1))
    assert not new_budget(10_000).admits(scored(1.1))


def test_a_hundred_alarms_a_day_become_about_one_alert_a_week():
    budget, rng, admitted = new_budget(), np.random.default_rng(0), 0
    for number in range(100 * 7 * 11):
        budget.advance(14, 10_000)
        alarms = scored(1 + rng.exponential(0.1))
        admitted += number >= 700 and budget.admits(alarms)
        budget.note(alarms)
    assert 2 <= admitted <= 20


def test_attacks_do_not_raise_the_bar_and_nothing_raises_it_without_bound():
    budget = new_budget()
    before = budget.bar()
    for _ in range(50):
        budget.note(scored(30))
        budget.note(scored(3, PATTERN))
    assert budget.bar() == before
    for _ in range(200):
        budget.note(scored(1.4 * budget.bar()))
    assert budget.bar() == HIGHEST_BAR


def test_the_budget_is_restored_whole():
    budget, restored = new_budget(), new_budget(1)
    for score in (1.3, 1.35, 1.4):
        budget.advance(500, 300)
        budget.note(scored(score))
    restored.restore(decode(encode(budget.snapshot(), "test", 1), "test", 1))
    assert restored.bar() == budget.bar() > new_budget(300).bar()


def test_a_newcomer_that_stops_is_no_outage():
    assert DROP not in Bench(1).feed(with_newcomer([60_000, 100, 3, 1], length=100, slots=500))["kind"]


def test_an_outage_of_a_small_host_holds_until_it_is_back():
    rates = network(700, packets=80)
    rates[400:520, 1] = 0
    (found,) = [e for e in Bench(1).episodes(with_total(rates)) if (e.row, e.metric) == (1, PACKETS)]
    assert (found.kind, found.closed) == (DROP, 520 + 14)


def test_pulses_with_long_pauses_become_one_alarm():
    rates = network(800)
    rates[300:700:25, 1] += [600 * 2000, 2000, 0, 0]
    found = [e for e in Bench(1).episodes(with_total(rates)) if (e.row, e.metric) == (1, PACKETS)]
    assert [(e.opened, e.closed > 675) for e in found] == [(300, False), (325, True)]
