"""The settings, turned into the slots and units that the kernels count in."""

import math

import numpy as np

from anomaly.detect.settings import DetectSettings
from anomaly.rates.grid import Grid

DAY_SECONDS = 86400
MOST_METRICS = 4

# Which figure decides surges and drops. All but P2 exist to be compared with it.
MEAN, P1, P2, P4 = range(4)

P = np.zeros(40)
P[:30] = [
    0.4,
    0.12,
    0.03,
    4,
    288,
    1.0,
    1.0,
    0.5,
    3,
    1.5,
    2.0,
    6,
    0.5,
    0.4,
    8,
    1.0,
    1.0,
    0,
    0,
    1.0,
    0.25,
    72,
    144,
    1.0,
    0.0,
    1,
    0,
    0,
    0,
    0,
]

_LEARNING_SLOTS, _LEARNING_SECONDS = 64, 90
_HOLD_SLOTS, _HOLD_SECONDS = 8, 15
_ACCEPT_SLOTS, _ACCEPT_SECONDS = 144, 3600
_BINS_A_DAY = 72

# By metric: what one event adds to a slot; the least excess in a slot that is worth an alert; and an excess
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
        ("day", "f8"),  # slots
        ("period", "f8"),  # slots for each false alert of a point
        ("rarity", "f8"),  # log of the slots for each false alarm of one test
        ("counted", "?"),  # the metrics count records, so their units are known
        ("estimator", "i8"),
        ("patterns", "?"),
        ("screen", "?"),
        ("noise", "f8", MOST_METRICS),  # the least mean error, in roots of the rate
        ("least_excess", "f8", MOST_METRICS),
        ("ample_excess", "f8", MOST_METRICS),
        ("p", "f8", 40),
    ],
    align=True,
)

POISSON_ERROR = 0.4  # the mean absolute error of the root of a Poisson count, whatever its mean
_TESTS = 8


def make_plan(settings: DetectSettings, grid: Grid, metrics: tuple[str, ...]) -> np.ndarray:
    """PLAN[1]."""
    seconds = grid.slot_seconds
    plans = np.zeros(1, PLAN)
    plan = plans[0]
    plan["p"] = P
    plan["learning"] = max(_LEARNING_SLOTS, math.ceil(_LEARNING_SECONDS / seconds))
    plan["hold"] = max(P[14], math.ceil(_HOLD_SECONDS / seconds))
    usual_accept = max(P[22] * seconds, _ACCEPT_SECONDS)
    accept = usual_accept if settings.accept_after is None else settings.accept_after
    plan["accept"] = min(max(math.ceil(accept / seconds), 1), 2**62)
    plan["day"] = DAY_SECONDS / seconds
    plan["bins"] = min(max(int(plan["day"]), 1), P[21])
    plan["period"] = min(max(1 / settings.false_alarms / seconds, 16), 1e15)
    plan["rarity"] = math.log(plan["period"] * _TESTS * len(metrics))
    plan["counted"] = all(metric in _QUANTUM for metric in metrics)
    plan["estimator"], plan["patterns"], plan["screen"] = P2 if P[25] else MEAN, P[23] > 0, True
    for k, metric in enumerate(metrics if plan["counted"] else ()):
        plan["noise"][k] = POISSON_ERROR * math.sqrt(_QUANTUM[metric] / seconds)
        plan["least_excess"][k] = _LEAST_EXCESS[metric] / seconds
        plan["ample_excess"][k] = _AMPLE_EXCESS[metric]
    return plans
