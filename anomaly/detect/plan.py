"""The settings, turned into the slots and units that the kernels count in."""

import math

import numpy as np

from anomaly.detect.settings import DetectSettings
from anomaly.rates.grid import Grid

DAY_SECONDS = 86400
MOST_METRICS = 4
POISSON_ERROR = 0.4  # the mean absolute error of the root of a Poisson count, whatever its mean

P = np.zeros(40)
P[:16] = [1.25, 1.0, 1.2, 1.0, 0.25, 1.0, 1.0, 1.0, 2.0, 0, 1.5, 0.5, 1.5, 1.0, 1.0, 0.5]

# Each is the longer of so many slots and so many seconds.
_LEARNING = 64, 90
_HOLD = 8, 15
_ACCEPT = 144, 3600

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
_AMPLE_EXCESS = {"bytes": 12.5e6, "packets": 10e3, "flows": 200.0, "syns": 200.0}

PLAN = np.dtype(
    [
        ("learning", "i8"),  # slots before a series is judged by its own reference
        ("hold", "i8"),  # quiet slots that end an alarm
        ("accept", "i8"),  # slots after which a change is the new normal
        ("bins", "i8"),  # of the seasons, in a day
        ("day", "f8"),  # in slots
        ("period", "f8"),  # slots for each false alert of a point
        ("anchor", "f8"),  # slots between peaks as high as the one that limits are extrapolated from
        ("excuse", "f8"),  # slots in which a series earns one; see episodes.py
        ("rarity", "f8"),  # log of the slots for each false alarm of one test
        ("gaussian", "f8"),  # how far Gaussian noise strays that rarely, in mean absolute errors
        ("counted", "?"),  # the metrics count records, so their units are known
        ("patterns", "?"),
        ("screen", "?"),
        ("noise", "f8", MOST_METRICS),  # the least mean error, in roots of the rate
        ("least_excess", "f8", MOST_METRICS),
        ("ample_excess", "f8", MOST_METRICS),
        ("p", "f8", 40),
    ],
    align=True,
)


def make_plan(settings: DetectSettings, grid: Grid, metrics: tuple[str, ...]) -> np.ndarray:
    """PLAN[1]."""
    seconds = grid.slot_seconds

    def slots_in(least: int, duration: float) -> int:
        return max(least, math.ceil(min(duration / seconds, _LONGEST_PERIOD)))

    plans = np.zeros(1, PLAN)
    plan = plans[0]
    plan["p"] = P
    plan["learning"], plan["hold"] = slots_in(*_LEARNING), slots_in(*_HOLD)
    plan["accept"] = (
        slots_in(*_ACCEPT) if settings.accept_after is None else slots_in(1, settings.accept_after)
    )
    plan["day"] = DAY_SECONDS / seconds
    plan["bins"] = min(max(int(plan["day"]), 1), _BINS_A_DAY)
    plan["period"] = period = slots_in(_SHORTEST_PERIOD, 1 / settings.false_alarms)
    plan["anchor"] = max(period / _ORDINARY, _SHORTEST_ANCHOR)
    plan["excuse"] = min(period / _ORDINARY, plan["day"] / _LEAST_EXCUSES_A_DAY)
    plan["rarity"] = rarity = math.log(period * _TESTS * len(metrics))
    plan["gaussian"] = math.sqrt(math.pi / 2 * (2 * rarity - math.log(4 * math.pi * rarity)))
    plan["counted"] = all(metric in _QUANTUM for metric in metrics)
    plan["patterns"] = P[8] > 0
    plan["screen"] = True
    for k, metric in enumerate(metrics if plan["counted"] else ()):
        plan["noise"][k] = POISSON_ERROR * math.sqrt(_QUANTUM[metric] / seconds)
        plan["least_excess"][k] = _LEAST_EXCESS[metric] / seconds
        plan["ample_excess"][k] = _AMPLE_EXCESS[metric]
    return plans
