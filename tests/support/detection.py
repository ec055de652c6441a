"""Drives a Detector with plain arrays."""

from typing import NamedTuple

import numpy as np

from anomaly.core.units import SECOND_NS
from anomaly.detect.alarms.record import HOLDING
from anomaly.detect.block import Block
from anomaly.detect.detector import Detector, Variant
from anomaly.detect.settings import DetectSettings
from anomaly.rates.points.metrics import RECORD_METRICS, SAMPLE_METRICS
from anomaly.rates.points.point import Role
from anomaly.rates.time.grid import Grid

MONDAY = 1_709_510_400  # 2024-03-04T00:00:00Z
DAY = 288  # slots of five minutes


class Episode(NamedTuple):
    """One alarm from its first record to its last, in slots from the start of the input."""

    row: int
    metric: int
    kind: int
    opened: int
    closed: int
    phase: int


class Bench:
    """Rates are [slots] or [slots, points] for rate series, and [slots, points, 4] for records."""

    def __init__(self, seconds=300, *, start=MONDAY, variant=None, **settings):
        self.settings = DetectSettings(**settings)
        self.grid = Grid(int(seconds * SECOND_NS))
        self.first = self.next = int(start // seconds)
        self.variant = variant or Variant()
        self.detector = None

    def new_detector(self):
        return Detector(self.settings, self.grid, self.metrics, self.variant)

    def feed(self, rates, *, skip=0, partial=(), scores=False):
        rates = np.asarray(rates, float)
        rates = rates if rates.ndim == 3 else rates.reshape(len(rates), -1, 1)
        if self.detector is None:
            counted = rates.shape[2] > 1
            self.metrics = RECORD_METRICS if counted else SAMPLE_METRICS
            roles = np.full(rates.shape[1], Role.TO_HOST if counted else Role.NAMED)
            roles[0] = Role.TOTAL if counted else Role.NAMED
            self.detector = self.new_detector()
            self.detector.assign(np.arange(len(roles)), roles)
        slots = self.next + skip + np.arange(len(rates))
        self.next = int(slots[-1]) + 1
        return self.detector.step(Block(slots, rates, np.isin(np.arange(len(rates)), partial)), scores)

    def episodes(self, rates, **how):
        return episodes_in(self.feed(rates, **how), self.first)


def episodes_in(alarms, first=0):
    found, under_way = [], {}
    for row, metric, kind, slot, phase in alarms[["row", "metric", "kind", "slot", "phase"]].tolist():
        index = under_way.setdefault((row, metric, kind), len(found))
        if index == len(found):
            found.append(Episode(row, metric, kind, slot - first, 0, 0))
        found[index] = found[index]._replace(closed=slot - first, phase=phase)
        if phase > HOLDING:
            del under_way[row, metric, kind]
    return found


def steady(slots, seed=0, points=None):
    """1000, give or take 30."""
    return np.random.default_rng(seed).normal(1000, 30, (slots, points) if points else slots)


def office(days, seed=0, shift=0):
    """Five-minute slots from a Monday: busy from 08:00 to 18:00 on weekdays, with steep edges."""
    slots = np.arange(days * DAY) + shift
    hours, weekday = slots % DAY / 12, slots // DAY % 7 < 5
    busy = np.clip(np.minimum(hours - 7.5, 18.5 - hours), 0, 1) * weekday
    return (1000 + 3000 * busy) * np.random.default_rng(seed).normal(1, 0.02, len(slots))


def network(slots, hosts=20, packets=30, seed=0):
    """Records' rates at one-second slots. Row 0 is left for `with_total`."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(packets, (slots, hosts + 1))
    flows = rng.binomial(counts, 0.1)
    sizes = rng.uniform(500, 700, counts.shape)
    return np.stack([counts * sizes, counts, flows, rng.binomial(flows, 0.5)], axis=-1).astype(float)


def with_total(rates):
    rates = rates.copy()
    rates[:, 0] = np.nansum(rates[:, 1:], axis=1)
    return rates


def syn_flood(packets):
    return np.array([60.0, 1, 1, 1]) * packets
