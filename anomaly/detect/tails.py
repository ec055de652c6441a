"""Calibration: each test's limit, from the highest peaks of its own past.

The budget asks for a level that is passed once a week, say, long before a week has been seen, and a week's
highest peak may well be an attack. So the anchor is a peak that is passed often enough to be ordinary, and
the limit is extrapolated from it as if the tail were exponential:

    limit = anchor * log(slots for each false alarm) / log(slots for each peak above the anchor)
"""

import math

import numpy as np

from anomaly.detect.alarm import DROP, LONGEST_WINDOW, PATTERN, SURGE, WINDOWS
from anomaly.detect.compiled import hot_part, part
from anomaly.detect.memory import FAST, PATTERN_TAILS, PEAKS, WINDOW_COUNT
from anomaly.detect.plan import POISSON_ERROR

ROUND = 16  # slots
_LEAST_RANK = 3  # of the anchor, so that two incidents too slight to be excused do not set it
_ROUNDS_A_RANK = 12  # while there are too few peaks for that
_RELATIVE_NOISE = 0.002  # of the level: a series that has been constant is not infinitely precise
_TINY_NOISE = 1e-12
_ENTROPY_OFFSETS = (4.0, 18.0)  # a chi-squared tail, halved, lies this far beyond an exponential one


@hot_part
def note_windows(series: np.void) -> None:
    for w in range(WINDOW_COUNT):
        forecast = series.forecasts[w]
        rise = fall = np.float32(forecast.sum * (1 / WINDOWS[w]))
        if w == FAST:  # a drop takes two slots
            fall = max(fall, forecast.residuals[(series.seen - 1) & (LONGEST_WINDOW - 1)])
        up, down = series.tails[w, SURGE], series.tails[w, DROP]
        up.highest, down.highest = max(up.highest, rise), max(down.highest, -fall)


@part
def gather_peaks(series: np.void, plan: np.void) -> None:
    """End a round. A peak counts once the round after it is lower, so that one excursion is one peak."""
    series.rounds += 1
    full = series.rounds * ROUND >= PEAKS * plan.anchor
    for w in range(WINDOW_COUNT + 1):
        for side in range(2):
            tail, peaks = series.tails[w, side], series.peaks[w, side]
            if tail.highest > tail.pending:
                tail.pending = tail.highest
            else:
                _insert(peaks, tail.pending)
                tail.pending = 0.0
            tail.highest = 0.0
            if full:  # every other peak of a history is a fair sample of one half as long
                for k in range(PEAKS):
                    peaks[k] = peaks[2 * k + 1] if 2 * k + 1 < PEAKS else 0.0
    if full:
        series.rounds /= 2


@hot_part
def _insert(peaks: np.ndarray, value: float) -> None:
    place = PEAKS - 1
    if value > peaks[place]:
        while place and peaks[place - 1] < value:
            peaks[place] = peaks[place - 1]
            place -= 1
        peaks[place] = value


@part
def forget_excursion(series: np.void) -> None:
    for w in range(WINDOW_COUNT + 1):
        for side in range(2):
            series.tails[w, side].highest = series.tails[w, side].pending = 0.0


@part
def set_limits(series: np.void, metric: int, plan: np.void) -> None:
    counting = 0.0 if plan.counted or series.fractional else POISSON_ERROR
    series.noise = max(plan.noise[metric], counting, _RELATIVE_NOISE * series.centre, _TINY_NOISE)
    slots = max(series.rounds, 2.0) * ROUND
    rank = min(max(slots / plan.anchor, min(1 + series.rounds / _ROUNDS_A_RANK, _LEAST_RANK)), PEAKS - 1.0)
    stretch = max(plan.rarity / math.log(slots / rank), 1.0)
    above, echoes = int(rank) - 1, series.episode.echoes
    for w in range(WINDOW_COUNT + 1):
        for side in range(2):
            peaks = series.peaks[w, side]
            anchor = peaks[above] + (rank - 1 - above) * (peaks[above + 1] - peaks[above])
            if w == PATTERN_TAILS:
                least = plan.rarity + _ENTROPY_OFFSETS[side]
                limit = max(
                    least * plan.p[12], plan.p[8] * (anchor - plan.p[15] * _ENTROPY_OFFSETS[side]) * stretch
                ) * (1 + echoes[PATTERN])
            else:
                error = max(series.forecasts[w].sum_error / WINDOWS[w], series.noise / math.sqrt(WINDOWS[w]))
                limit = (
                    max(plan.p[0] * plan.gaussian * error, plan.p[7] * anchor * stretch)
                    * (1 + echoes[side])
                    * plan.p[1 + w]
                )
            series.tails[w, side].limit = limit
