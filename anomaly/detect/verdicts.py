"""Judging one slot of one series: which window, if any, is past its limit."""

import math

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.detect.alarm import DROP, LONGEST_WINDOW, SURGE, WINDOWS
from anomaly.detect.memory import WINDOW_COUNT
from anomaly.detect.queue import Bench, window_score

# What a host or prefix may know of the total, in one slot and metric.
TOTAL = np.dtype(
    [
        ("ready", "?"),
        ("excess", "f8"),  # observed less expected rate
        ("bands", "f8", WINDOW_COUNT),  # the excess that would raise a surge
    ],
    align=True,
)

# The series at hand, and the verdict on its slot.
CASE = np.dtype(
    [
        ("row", "i8"),
        ("metric", "i8"),
        ("automatic", "?"),
        ("unknown", "?"),
        ("slot", "i8"),
        ("root", "f8"),
        ("total", TOTAL),
        ("kind", "i8"),
        ("lead", "i8"),  # index of the window
        ("limit", "f8"),
        ("score", "f8"),
        ("alarms", "i8"),  # written so far
    ],
    align=True,
)


@inlined
def sign_of(kind: int) -> float:
    return -1.0 if kind == DROP else 1.0


@inlined
def unit_of(series: np.void, w: int) -> float:
    return max(series.forecasts[w].error, series.noise)


@inlined
def may_be_over(series: np.void, case: np.void) -> bool:
    """The first screen, which nearly every slot ends at."""
    if case.unknown:
        return case.total.ready and case.root**2 > case.total.bands[WINDOW_COUNT - 1] / 4
    over = False
    for w in range(WINDOW_COUNT):
        residual = case.root - series.forecasts[w].expected
        over |= (residual > series.tails[w, SURGE].limit) | (-residual > series.tails[w, DROP].limit)
    return over


@kernel
def limit_of(series: np.void, case: np.void, w: int, kind: int, plan: np.void) -> float:
    """The service rate of the window's queue: as calibrated, but never so low as to alarm on a trifle."""
    expected, total = series.forecasts[w].expected, case.total
    excess = plan.least_excess[case.metric] / math.sqrt(WINDOWS[w])
    limit = float(series.tails[w, kind].limit)
    if case.unknown:
        if kind == DROP or not total.ready:
            return np.inf
        limit, excess = 0.0, max(excess, total.bands[w])
    elif case.automatic:
        excess = max(excess, min(plan.p[20] * total.bands[w], plan.ample_excess[case.metric]))
    if series.adrift:
        limit += 4 * series.spread
    elif series.run < LONGEST_WINDOW:
        limit *= 1 + 1 / max(series.run, 1)
    if kind == SURGE:
        return max(limit, math.sqrt(expected**2 + excess) - expected)
    return max(limit, expected - math.sqrt(expected**2 - excess)) if expected**2 > excess else np.inf


@kernel
def fill_window(bench: Bench, series: np.void, w: int, kind: int) -> None:
    factor = sign_of(kind) / unit_of(series, w)
    for k in range(WINDOWS[w]):
        place = (series.seen - WINDOWS[w] + 1 + k) % LONGEST_WINDOW
        bench.deviations[k] = factor * series.forecasts[w].residuals[place]


@kernel
def judge(series: np.void, case: np.void, kind: int, bench: Bench, plan: np.void) -> bool:
    """Leaves in `case` the shortest window that is over. A window is judged in slots that fill its queue."""
    for w in range(WINDOW_COUNT):
        residual = sign_of(kind) * (case.root - series.forecasts[w].expected)
        if residual <= 0:
            continue
        limit = limit_of(series, case, w, kind, plan)
        if residual > limit:
            fill_window(bench, series, w, kind)
            score = window_score(bench, WINDOWS[w], limit / unit_of(series, w), plan)
            if score > 1:
                case.kind, case.lead, case.limit, case.score = kind, w, limit, score
                return True
    return False
