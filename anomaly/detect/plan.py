"""The settings, turned into the slots and units that the kernels count in."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from anomaly.core.structs import Struct
from anomaly.core.units import DAY_SECONDS
from anomaly.detect.settings import DetectSettings
from anomaly.rates.points.metrics import COUNTED, VALUE, Metric
from anomaly.rates.time.grid import Grid

POISSON_ERROR = 0.4  # the mean absolute error of the root of a Poisson count, whatever its mean
SEVERE = 1.5  # an alarm this far past its limit is taken for an attack, and is not learned from
_SEVERE_IN_A_SERIES = 2.0  # whose noise has no such floor as counting gives

# Each is the longer of so many slots and so many seconds.
_LEARNING = 64, 90
_HOLD = 8, 15
_ACCEPT = 144, 6 * 3600

_GAINS = (0.4, 0.12, 0.03)  # of the levels, by window
_SLOW_LEVEL_SECONDS = 300  # at least, or in short slots every level would follow a ramp of minutes
_WAVE_SECONDS = 300  # spikes that come closer together are one attack, and one alert

_BINS_A_DAY = 72
_TESTS = 8  # of a series: three windows each way, and two for patterns
_SHORTEST_PERIOD, _LONGEST_PERIOD = 16, 1e15

# What happens this many times as often as the budget allows is ordinary, and anchors the calibration.
_ORDINARY = 14
_SHORTEST_ANCHOR = 48
_LEAST_SPIKES_A_DAY = 2
_LEAST_EXCESS_SECONDS = 30  # in longer slots the least excess grows with them


class Plan(Struct):
    """One for each metric."""

    learning: int  # slots before a series is judged by its own reference
    hold: int  # quiet slots that end an alarm
    accept: int  # slots after which a change is the new normal
    wave: float  # slots between spikes, within which they are not counted apart
    gains: Annotated[np.ndarray, "f8", len(_GAINS)]
    bins: int  # of the seasons, in a day
    bin_days: float
    day: float  # in slots
    period: float  # slots for each false alert of a point
    anchor: float  # slots between peaks as high as the one that limits are extrapolated from
    spike_spacing: float  # slots in which the spike allowance grows by one
    rarity: float  # log of the slots for each false alarm of one test
    counted: bool  # the metric counts records, so its unit is known
    patterns: bool
    screen: bool
    reference: bool
    severe: float  # times the limit
    noise: float  # the least mean error, in roots of the rate
    least_excess: float  # these three are the metric's, as rates
    share_of_total: float
    ample_excess: float
    per_packet: float
    per_slot: float  # the rate of one packet a slot
    drops: bool  # a fall in this metric alone is an outage
    # Where downloads and calls are ordinary: the excess from which a surge counts without connectionless
    # packets.
    established_excess: float


def period_slots(settings: DetectSettings, grid: Grid) -> float:
    return min(max(1 / settings.false_alarms / grid.slot_seconds, _SHORTEST_PERIOD), _LONGEST_PERIOD)


def anchor_slots(period: float) -> int:
    return max(round(period / _ORDINARY), _SHORTEST_ANCHOR)


def strictness(settings: DetectSettings) -> float:
    """By which the least excesses grow as the budget shrinks. Traffic's tails fall about as a square."""
    return min(max(math.sqrt(DetectSettings().false_alarms / settings.false_alarms), 0.25), 4.0)


def make_plans(settings: DetectSettings, grid: Grid, metrics: Sequence[Metric]) -> np.ndarray:
    scale = strictness(settings)
    seconds, period, day = grid.slot_seconds, period_slots(settings, grid), DAY_SECONDS / grid.slot_seconds

    def slots_in(least: int, duration: float) -> int:
        return max(least, math.ceil(min(duration / seconds, _LONGEST_PERIOD)))

    plans = np.zeros(len(metrics), Plan.dtype)
    plans["learning"], plans["hold"] = slots_in(*_LEARNING), slots_in(*_HOLD)
    plans["accept"] = slots_in(*(_ACCEPT if settings.accept_after is None else (1, settings.accept_after)))
    plans["wave"] = _WAVE_SECONDS / seconds
    plans["gains"] = *_GAINS[:-1], min(_GAINS[-1], seconds / _SLOW_LEVEL_SECONDS)
    plans["day"], plans["bins"] = day, min(max(int(day), 1), _BINS_A_DAY)
    plans["bin_days"] = 1 / plans["bins"]
    plans["period"], plans["anchor"] = period, anchor_slots(period)
    plans["spike_spacing"] = min(period / _ORDINARY, day / _LEAST_SPIKES_A_DAY)
    plans["rarity"] = math.log(period * _TESTS * len(metrics))
    for plan, metric in zip(plans, metrics, strict=True):
        plan["counted"] = metric is not VALUE
        plan["severe"] = SEVERE if plan["counted"] else _SEVERE_IN_A_SERIES
        plan["noise"] = POISSON_ERROR * math.sqrt(metric.per_packet / seconds)
        plan["least_excess"] = scale * metric.least_excess / min(seconds, _LEAST_EXCESS_SECONDS)
        plan["share_of_total"], plan["ample_excess"] = metric.share_of_total, scale * metric.ample_excess
        plan["per_packet"], plan["per_slot"] = metric.per_packet, metric.per_packet / seconds
        plan["drops"] = metric is VALUE or metric in COUNTED[:2]
        plan["established_excess"] = scale * metric.established_excess
    return plans
