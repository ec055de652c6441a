"""Calibration: each test's limit, from the highest peaks of its own past."""

import math

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.detect.alarm import WINDOWS
from anomaly.detect.memory import PEAKS, WINDOW_COUNT
from anomaly.detect.plan import POISSON_ERROR

ROUND = 16  # slots
_RELATIVE_NOISE = 0.002


@inlined
def note_windows(series: np.void) -> None:
    for w in range(WINDOW_COUNT):
        mean = np.float32(series.forecasts[w].sum * (1 / WINDOWS[w]))
        up, down = series.tails[w, 0], series.tails[w, 1]
        up.highest, down.highest = max(up.highest, mean), max(down.highest, -mean)


@kernel
def end_round(series: np.void, plan: np.void) -> None:
    """A peak counts once the round after it is lower, so that one excursion is one peak."""
    series.rounds += 1
    thin = series.rounds * ROUND >= PEAKS * anchor_slots(plan)
    for w in range(WINDOW_COUNT + 1):
        for side in range(2):
            tail = series.tails[w, side]
            if tail.highest > tail.pending:
                tail.pending = tail.highest
            else:
                _insert(tail.peaks, tail.pending)
                tail.pending = 0.0
            tail.highest = 0.0
            if thin:  # every other peak of a history is a fair sample of one half as long
                for k in range(PEAKS):
                    tail.peaks[k] = tail.peaks[2 * k + 1] if 2 * k + 1 < PEAKS else 0.0
    if thin:
        series.rounds /= 2


@inlined
def anchor_slots(plan: np.void) -> float:
    return max(plan.p[7] * plan.period / 7, 3 * ROUND)


@kernel
def forget_excursion(series: np.void) -> None:
    for w in range(WINDOW_COUNT + 1):
        for side in range(2):
            series.tails[w, side].highest = series.tails[w, side].pending = 0.0


@inlined
def _insert(peaks: np.ndarray, value: float) -> None:
    place = PEAKS - 1
    if value > peaks[place]:
        while place and peaks[place - 1] < value:
            peaks[place] = peaks[place - 1]
            place -= 1
        peaks[place] = value


@kernel
def set_limits(series: np.void, metric: int, plan: np.void) -> None:
    p = plan.p
    whole = 0.0 if plan.counted or series.fractional else POISSON_ERROR
    series.noise = max(plan.noise[metric], whole, _RELATIVE_NOISE * series.centre, 1e-12)
    slots = max(series.rounds, 2.0) * ROUND
    rank = min(max(slots / anchor_slots(plan), min(1 + series.rounds / 12, p[26] or 3)), PEAKS - 1.0)
    rarity = math.log(slots / rank)
    gaussian = math.sqrt(2 * plan.rarity - math.log(4 * math.pi * plan.rarity)) * 1.25
    stretch = max(plan.rarity / rarity, 1.0) ** p[5]
    for w in range(WINDOW_COUNT + 1):
        for side in range(2):
            tail = series.tails[w, side]
            k = int(rank)
            anchor = tail.peaks[k - 1] + (rank - k) * (tail.peaks[k] - tail.peaks[k - 1])
            if w < WINDOW_COUNT:
                error = max(series.forecasts[w].sum_error / WINDOWS[w], series.noise / math.sqrt(WINDOWS[w]))
                tail.limit = max(p[6] * gaussian * error, p[19] * anchor * stretch) * (p[27 + w] or 1.0)
            else:
                tail.limit = p[23] * max(plan.rarity + (4, 14)[side], anchor * plan.rarity / rarity)
