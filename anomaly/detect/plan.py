"""The settings, turned into the slots and units that the kernels count in."""

import math

import numpy as np

from anomaly.detect.settings import DetectSettings
from anomaly.rates.time.grid import Grid

DAY_SECONDS = 86400
MOST_METRICS = 4
POISSON_ERROR = 0.4  # the mean absolute error of the root of a Poisson count, whatever its mean

STARK = 1.5  # an alarm this far past its limit is taken for an attack, and is not learned from
PEAKS = 16  # kept for calibration
LEAST_RANK = 3  # of the anchor among them, so that two incidents that were not stark do not set it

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
_LEAST_EXCUSES_A_DAY = 2

# By metric: what one packet or flow adds; the least excess in a slot that is worth an alert; and an excess
# a second that is worth one on any host, however large the network.
_QUANTUM = {"bytes": 1000.0, "packets": 1.0, "flows": 1.0, "syns": 1.0}
_LEAST_EXCESS = {"bytes": 150e3, "packets": 100.0, "flows": 30.0, "syns": 30.0}
_LEAST_EXCESS_SECONDS = 30  # in longer slots it grows with them
_AMPLE_EXCESS = {"bytes": 12.5e6, "packets": 10e3, "flows": 200.0, "syns": 200.0}
# Below that, a host's excess matters from this share of the one that the total would alarm at. One download
# brings many bytes and packets, but nothing ordinary opens many connections at once.
_SHARE_OF_TOTAL = {"bytes": 0.25, "packets": 0.25, "flows": 0.1, "syns": 0.1}

PLAN = np.dtype(
    [
        ("learning", "i8"),  # slots before a series is judged by its own reference
        ("hold", "i8"),  # quiet slots that end an alarm
        ("accept", "i8"),  # slots after which a change is the new normal
        ("wave", "f8"),  # slots between spikes, within which they are not counted apart
        ("gains", "f8", len(_GAINS)),
        ("bins", "i8"),  # of the seasons, in a day
        ("bin_days", "f8"),
        ("day", "f8"),  # in slots
        ("period", "f8"),  # slots for each false alert of a point
        ("anchor", "f8"),  # slots between peaks as high as the one that limits are extrapolated from
        ("excuse", "f8"),  # slots in which a series earns one; see habits.py
        ("rarity", "f8"),  # log of the slots for each false alarm of one test
        ("counted", "?"),  # the metrics count records, so their units are known
        ("patterns", "?"),
        ("screen", "?"),
        ("noise", "f8", MOST_METRICS),  # the least mean error, in roots of the rate
        ("least_excess", "f8", MOST_METRICS),
        ("share_of_total", "f8", MOST_METRICS),
        ("ample_excess", "f8", MOST_METRICS),
    ],
    align=True,
)


def period_slots(settings: DetectSettings, grid: Grid) -> float:
    return min(max(1 / settings.false_alarms / grid.slot_seconds, _SHORTEST_PERIOD), _LONGEST_PERIOD)


def anchor_slots(period: float) -> int:
    return max(round(period / _ORDINARY), _SHORTEST_ANCHOR)


def make_plan(settings: DetectSettings, grid: Grid, metrics: tuple[str, ...]) -> np.ndarray:
    """PLAN[1]."""
    seconds = grid.slot_seconds

    def slots_in(least: int, duration: float) -> int:
        return max(least, math.ceil(min(duration / seconds, _LONGEST_PERIOD)))

    plans = np.zeros(1, PLAN)
    plan = plans[0]
    plan["learning"], plan["hold"] = slots_in(*_LEARNING), slots_in(*_HOLD)
    plan["accept"] = (
        slots_in(*_ACCEPT) if settings.accept_after is None else slots_in(1, settings.accept_after)
    )
    plan["wave"] = _WAVE_SECONDS / seconds
    plan["gains"] = *_GAINS[:-1], min(_GAINS[-1], seconds / _SLOW_LEVEL_SECONDS)
    plan["day"] = DAY_SECONDS / seconds
    plan["bins"] = min(max(int(plan["day"]), 1), _BINS_A_DAY)
    plan["bin_days"] = 1 / plan["bins"]
    plan["period"] = period = period_slots(settings, grid)
    plan["anchor"] = anchor_slots(period)
    plan["excuse"] = min(period / _ORDINARY, plan["day"] / _LEAST_EXCUSES_A_DAY)
    plan["rarity"] = math.log(period * _TESTS * len(metrics))
    plan["counted"] = all(metric in _QUANTUM for metric in metrics)
    for k, metric in enumerate(metrics if plan["counted"] else ()):
        plan["noise"][k] = POISSON_ERROR * math.sqrt(_QUANTUM[metric] / seconds)
        plan["least_excess"][k] = _LEAST_EXCESS[metric] / min(seconds, _LEAST_EXCESS_SECONDS)
        plan["share_of_total"][k] = _SHARE_OF_TOTAL[metric]
        plan["ample_excess"][k] = _AMPLE_EXCESS[metric]
    return plans
