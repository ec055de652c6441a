import math

import numpy as np
import pytest
from pytest import approx

from anomaly.core.state import decode, encode
from anomaly.detect.alarms.record import ALARM, CAPACITY, HOLDING, OVER, RECOVERED
from anomaly.detect.block import Block
from anomaly.detect.capacity.detector import CapacityDetector, explain_capacity
from anomaly.detect.capacity.settings import Link
from anomaly.rates.time.grid import Grid

GRID = Grid(10**9)
GIGABIT = 125e6


def block(loads, first=0, partial=False):
    rates = np.asarray(loads, float)[:, None, None] * GIGABIT
    return Block(first + np.arange(len(rates)), rates, np.full(len(rates), partial))


def detector(buffer="10MB", overflow=1e-6):
    watching = CapacityDetector(GRID)
    watching.watch(0, Link(capacity="1Gbit/s", buffer=buffer, overflow=overflow), 0)
    return watching


def first_overflow(loads, buffer):
    net = np.append(0, np.cumsum(np.asarray(loads) - 1)) * GIGABIT
    return np.flatnonzero((net - np.minimum.accumulate(net))[1:] > buffer)[0]


def bursts(slots, ending, seed=0):
    rng = np.random.default_rng(seed)
    lengths = np.column_stack([rng.geometric(0.05, slots), rng.geometric(ending, slots)]).ravel()
    return np.repeat(np.tile([0.2, 1.5], slots), lengths)[:slots]


@pytest.mark.parametrize("slope", [0.001, 0.02, 0.08])
def test_a_climb_is_caught_before_the_buffer_fills(slope):
    loads = np.random.default_rng(0).normal(np.arange(0.3, 1.3, slope), 0.01)
    alarms = detector().step(block(loads))
    assert loads[alarms["slot"][0]] > 0.75
    assert alarms["slot"][0] <= first_overflow(loads, 10e6) - 2
    assert set(alarms["kind"]) == {CAPACITY} and set(alarms["expected"]) == {GIGABIT}
    assert RECOVERED not in alarms["phase"]


def test_longer_bursts_are_caught_by_the_estimate_before_any_overflow():
    loads = np.concatenate([bursts(1500, 0.6), bursts(3000, 0.09)])
    alarm = detector("2.5GB").step(block(loads))[0]
    assert 1500 < alarm["slot"] < first_overflow(loads, 2.5e9) - 20
    assert alarm["observed"] > GIGABIT
    why = explain_capacity(alarm, GRID)
    assert why.estimator == "p2" and why.log_threshold == approx(math.log(1e-6))
    assert why.log_p1 < why.log_p2 == why.log_estimate > why.log_threshold
    assert (why.buffer, why.service, why.virtual) == (2.5e9, GIGABIT, False)


def test_the_target_decides():
    loads = bursts(3000, 0.25)
    strict, lax = (len(detector("2.5GB", target).step(block(loads))) for target in (1e-6, 0.5))
    assert strict > 10 * lax and strict > 1000


@pytest.mark.parametrize(
    "loads",
    [
        np.random.default_rng(0).normal(0.7, 0.05, 3000),
        np.repeat([0.1, 0.9, 0.1, 0.9], 40),
        np.tile([0.0] * 20 + [0.9], 30),
        np.full(100, 0.99),
        np.zeros(100),
    ],
)
def test_a_link_with_room_stays_quiet(loads):
    assert len(detector().step(block(loads))) == 0


def test_a_flood_needs_no_baseline_and_ends_once():
    alarms = detector().step(block([3.0] * 10 + [0.1] * 200))
    phases = alarms["phase"].tolist()
    assert phases == [OVER] * 10 + [HOLDING] * 59 + [RECOVERED]
    assert (alarms["onset"][9], alarms["observed"][9], alarms["score"][9]) == (
        0,
        3 * GIGABIT,
        approx(3, 0.06),
    )
    assert np.isnan(alarms["recent_observed"][0][:-1]).all()


def test_a_link_that_keeps_relapsing_stops_flapping():
    alarms = detector().step(block(np.tile([2.0] + [0.2] * 99, 20)))
    assert np.sum(alarms["phase"] == RECOVERED) == 1


def test_gaps_and_partial_slots_are_not_recovery():
    watching = detector()
    watching.step(block([3.0] * 5))
    assert len(watching.step(block([np.nan] * 20, 5))) == len(watching.step(block([0.1], 25, True))) == 0
    assert watching.step(block([3.0], 26, True))["onset"].tolist() == [0]
    assert len(watching.step(block([0.1] * 5, 10_000))) == 0


def test_a_series_in_bits_with_longer_slots():
    watching = CapacityDetector(Grid(60 * 10**9))
    watching.watch(0, Link(capacity="1Gbit/s", buffer="15MB"), 0, unit_bytes=1 / 8)
    alarms = watching.step(block([4.0, 4.0, 9.0]))  # 0.5, 0.5 and 1.125 Gbit/s
    assert alarms[["slot", "expected", "buffer"]].tolist() == [(2, 1e9, 2e6)]


def test_batching_and_restarts_change_nothing():
    loads, link = bursts(2500, 0.25), Link(capacity="1Gbit/s", buffer="1GB")
    whole, watching, parts = detector("1GB").step(block(loads)), detector("1GB"), []
    for first in range(0, len(loads), 37):
        parts.append(watching.step(block(loads[first : first + 37], first)))
        saved, watching = encode(watching.snapshot(), "test", 1), CapacityDetector(GRID)
        watching.watch(0, link, 0)
        watching.restore(decode(saved, "test", 1))
    assert len(whole) > 100
    for name in ALARM.names:
        np.testing.assert_array_equal(np.concatenate(parts)[name], whole[name])


def test_a_changed_or_dropped_link_is_forgotten():
    changed, dropped = detector(), detector()
    for watching in (changed, dropped):
        watching.step(block([3.0] * 5))
    saved = changed.snapshot()
    changed.watch(0, Link(capacity="10Gbit/s", buffer="10MB"), 0)
    changed.restore(saved)
    dropped.forget(np.array([0]))
    assert len(changed.step(block([3.0], 5))) == len(dropped.step(block([3.0], 5))) == 0
