"""Rate series: what raises an alarm, what does not, and how alarms end."""

import numpy as np
import pytest

from anomaly.detect.alarms.record import ACCEPTED, DROP, PATTERN, RECOVERED, SURGE
from anomaly.detect.detector import Variant
from anomaly.detect.settings import DetectSettings
from tests.support.detection import DAY, MONDAY, Bench, office, steady


def changed(rates, start, length, factor):
    rates = rates.copy()
    rates[start : start + length] *= factor
    return rates


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
@pytest.mark.parametrize(
    ("factor", "kind", "delay"), [(2, SURGE, 0), (1000, SURGE, 0), (0.7, DROP, 1), (0, DROP, 0)]
)
def test_a_step_is_one_alarm_that_ends_when_it_does(scale, factor, kind, delay):
    bench = Bench()
    alarms = bench.feed(scale * changed(steady(900), 600, 60, factor))
    assert (alarms["slot"] - bench.first).tolist() == list(range(600 + delay, 668))
    assert set(alarms["kind"]) == {kind}
    assert set(alarms["onset"] - bench.first) == {600}
    assert alarms["phase"][-1] == RECOVERED
    np.testing.assert_allclose(alarms["expected"], 1000 * scale, rtol=0.04)
    assert alarms["low"][0] < 1000 * scale < alarms["high"][0]


def test_a_rise_within_the_noise_is_found_by_a_longer_window():
    rates = changed(steady(900), 600, 60, 1.09)
    rates[600:660] = 1095
    first = Bench().feed(rates)[0]
    assert first["window"] > 1
    assert first["recent_observed"][-1] < first["high"]


def test_a_clear_drop_of_one_slot_is_raised_and_a_slight_one_is_not():
    assert [(e.kind, e.opened) for e in Bench().episodes(changed(steady(900), 600, 1, 0.1))] == [(DROP, 600)]
    assert Bench().episodes(changed(steady(900), 600, 1, 0.8)) == []


def test_a_noisy_link_that_dies_is_one_drop_until_it_is_back():
    rates = changed(np.random.default_rng(0).lognormal(10, 0.9, 1200), 900, 100, 0)
    (dead,) = [e for e in Bench(3600).episodes(rates) if e.kind == DROP]
    assert (dead.opened, dead.closed >= 1000) == (901, True)


def test_a_day_of_spikes_does_not_mute_floods_months_later():
    rates, floods = steady(100 * DAY), [days * DAY + 100 for days in (35, 65, 95)]
    rates[4 * DAY : 5 * DAY : 14] *= 6
    rates[floods] *= 5
    assert set(floods) <= {e.opened for e in Bench().episodes(rates)}


def test_a_job_of_five_minutes_is_learned_in_five_days_but_not_at_another_hour():
    rates = steady(14 * DAY)
    rates[DAY + 24 :: DAY] *= 4
    rates[12 * DAY + 170] *= 4
    assert [e.opened for e in Bench().episodes(rates) if e.opened > 5 * DAY] == [12 * DAY + 170]


def test_the_reference_chain_holds_back_what_it_often_does_itself():
    rates = np.random.default_rng(0).lognormal(5, 1, (30 * DAY, 20))
    with_it, without = (
        len(Bench(false_alarms="4/day", variant=Variant(reference=on)).episodes(rates))
        for on in (True, False)
    )
    assert with_it < without


def test_pulses_are_one_alarm():
    rates = steady(900)
    rates[600:750:7] *= 2
    assert [(e.kind, e.opened, e.closed > 747) for e in Bench(60).episodes(rates)] == [(SURGE, 600, True)]


def test_attacks_do_not_train_the_reference():
    rates, starts = steady(20 * DAY), range(600, 19 * DAY, 250)
    for start in starts:
        rates = changed(rates, start, 30, 1.8)
    assert [e.opened for e in Bench().episodes(rates)] == list(starts)


def test_a_huge_attack_does_not_hide_a_small_one_or_echo_on_later_days():
    daily = steady(24 * DAY) * (2 + np.sin(np.arange(24 * DAY) * 2 * np.pi / DAY)) ** 0.5
    rates = changed(changed(daily, 15 * DAY + 130, 36, 100), 16 * DAY + 140, 12, 1.5)
    late = [
        (e.kind, e.opened)
        for e in Bench().episodes(rates)
        if e.opened > 14 * DAY and 120 < e.opened % DAY < 180
    ]
    assert late == [(SURGE, 15 * DAY + 130), (SURGE, 16 * DAY + 140)]


@pytest.mark.parametrize(("settings", "slots"), [({}, 360), ({"accept_after": "30min"}, 30)])
@pytest.mark.parametrize("before", [0, 0.1, 5])
def test_a_lasting_change_is_accepted_and_then_guarded(settings, slots, before):
    rates = changed(changed(steady(3000), 0, 1000, before), 2500, 5, 2)
    change, attack = Bench(60, **settings).episodes(rates)
    assert (change.closed - change.opened, change.phase) == (slots, ACCEPTED)
    assert (attack.opened, attack.phase) == (2500, RECOVERED)


def test_slow_drift_is_followed():
    assert Bench().episodes(steady(14 * DAY) * np.geomspace(1, 10, 14 * DAY)) == []


@pytest.mark.parametrize("rates", [np.zeros(2000), np.full(2000, 3.25), np.arange(2000) % 400 == 399])
def test_constant_and_sparse_series_are_quiet(rates):
    assert Bench().episodes(rates) == []


def test_seasons_are_learned_so_that_a_working_day_is_no_surge_and_a_missing_one_is_a_drop():
    rates = office(31)
    rates[29 * DAY : 30 * DAY] = office(7)[6 * DAY :]
    late = [e for e in Bench().episodes(rates) if e.opened > 8 * DAY and e.kind != PATTERN]
    assert len([e for e in late if e.opened < 29 * DAY]) <= 4  # in three weeks, with their weekends
    (missing,) = [e for e in late if e.opened >= 29 * DAY]
    assert missing.kind == DROP
    assert 7.5 * 12 < missing.opened - 29 * DAY < 9.5 * 12


def test_seasons_follow_the_local_clock_across_daylight_saving():
    def error(timezone):
        # New York went from UTC-5 to UTC-4 on the Sunday that ends this input's third week.
        rates = office(23)
        rates = np.delete(rates, np.s_[20 * DAY + 24 : 20 * DAY + 36])
        bench = Bench(start=MONDAY - 14 * 86400 + 5 * 3600, timezone=timezone)
        bench.feed(rates, scores=True)
        return np.abs(bench.detector.scores.expected.ravel() / rates - 1)[21 * DAY :].mean()

    assert error("America/New_York") < 0.04 < error("UTC")


def test_a_nightly_job_is_learned_but_not_one_that_is_larger_or_at_another_time():
    rates = steady(20 * DAY)
    for day in range(20):
        rates = changed(rates, day * DAY + 121, 5, 12 if day == 18 else 3)
    rates = changed(rates, 16 * DAY + 200, 5, 3)
    late = [e.opened for e in Bench().episodes(rates) if e.opened > 8 * DAY]
    assert late == [16 * DAY + 200, 18 * DAY + 121]


def test_frequent_spikes_become_a_habit_that_does_not_cover_a_flood():
    rates = steady(8 * DAY)
    rates[300 + np.cumsum(np.random.default_rng(0).integers(30, 60, 36))] *= 20
    rates[2200:2240] = 20_000
    found = Bench().episodes(rates)
    assert len(found) <= 22
    assert not [e for e in found if 1400 < e.opened < 2200]
    assert 2200 <= found[-1].opened <= 2208


@pytest.mark.parametrize("gap", [5, 100, 10**6])
def test_a_gap_is_no_alarm_and_a_flood_right_after_it_is(gap):
    for factor, expected in ((1, []), (3, [SURGE])):
        bench = Bench()
        bench.feed(steady(600))
        assert [e.kind for e in bench.episodes(changed(steady(100, 1), 0, 9, factor), skip=gap)] == expected


def test_a_gap_from_night_to_noon_is_no_surge():
    bench, rates = Bench(), office(17)
    bench.feed(rates[: 15 * DAY + 24])
    assert [e for e in bench.episodes(rates[15 * DAY + 144 :], skip=120) if e.opened < 16 * DAY] == []


def test_resuming_forgets_open_alarms_and_keeps_the_reference():
    bench = Bench()
    assert len(bench.feed(changed(steady(600), 590, 10, 5)))
    bench.detector.resume()
    bench.first = bench.next = bench.first - 10**5
    assert [e.opened for e in bench.episodes(changed(steady(60, 1), 3, 5, 3))] == [3]


@pytest.mark.parametrize("period", [2, 4, 6])
def test_a_change_of_rhythm_at_the_same_mean_is_a_pattern(period):
    rates = steady(3000)
    rates[2400:2600] = (
        1000 + (rates[2400:2600] - 1000) / 3 + np.where(np.arange(200) % period < period / 2, 50, -50)
    )
    (found,) = Bench(60).episodes(rates)
    assert (found.kind, found.phase) == (PATTERN, RECOVERED)
    assert 2400 < found.opened < 2490
    assert 2600 < found.closed < 2680
    assert Bench(60, variant=Variant(patterns=False)).episodes(rates) == []


@pytest.mark.parametrize(("budget", "days"), [("1/day", 1), ("1/week", 7), ("1/month", 30)])
@pytest.mark.parametrize("noise", ["normal", "lognormal", "poisson"])
def test_noise_stays_within_the_budget(noise, budget, days):
    rng, shape = np.random.default_rng(0), (60 * DAY, 12)
    rates = {"normal": steady(shape[0], points=12), "lognormal": rng.lognormal(5, 0.7, shape)}
    found = Bench(false_alarms=budget).episodes(rates.get(noise, rng.poisson(2, shape)))
    allowed = 60 * 12 / days
    assert (allowed / 50 if days == 1 else 0) <= len(found) <= allowed


def test_an_unknown_time_zone_is_refused():
    with pytest.raises(ValueError, match="not a time zone"):
        DetectSettings(timezone="Mars/Olympus")


def test_the_trend_cannot_run_away_while_its_misses_are_clipped():
    rng = np.random.default_rng(0)
    bench = Bench(1)
    bench.feed(np.repeat(rng.choice([0, 0.5, 1], (300, 8)), rng.integers(1, 200, 300), axis=0), scores=True)
    assert bench.detector.scores.expected.max() < 4


def test_the_end_of_a_ramp_does_not_leave_a_drop_open_for_hours():
    rates = steady(1000)
    rates[600:700] *= np.linspace(1, 1.6, 100)
    found = Bench().episodes(rates)
    assert found
    assert max(e.closed for e in found) < 730


def test_an_alarm_that_noise_could_have_raised_ends_soon():
    lengths = [
        e.closed - e.opened
        for e in Bench(false_alarms="1/day").episodes(steady(14 * DAY, points=40))
        if e.kind != PATTERN
    ]
    assert np.quantile(lengths, 0.9) < 32


def test_the_calm_between_habitual_spikes_is_no_drop():
    rates, rng = steady(14 * DAY) / 10, np.random.default_rng(1)
    for start in range(300, len(rates) - 60, 130):
        rates[start + rng.integers(60, size=12)] = 5e6
    assert DROP not in {e.kind for e in Bench().episodes(rates)}
