"""Calibration: each test's limit, from the highest peaks of its own past.

The budget asks for a level that is passed once a week, say, long before a week has been seen, and a week's
highest peak may well be an attack. So the anchor is a peak that is passed often enough to be ordinary, and
the limit is extrapolated from it along a Weibull tail:

    limit = anchor * (log(slots for each false alarm) / log(slots for each peak above the anchor)) ** shape

The shape is 1 where the anchor is what Gaussian noise would give, and grows with its excess over that.
"""

import math

import numpy as np

from anomaly.detect.alarms.record import DROP, LONGEST_WINDOW, PATTERN, SURGE, WINDOWS
from anomaly.detect.compiled import Struct, hot_part, part
from anomaly.detect.markov.windows import LOG_THRESHOLD
from anomaly.detect.plan import LEAST_RANK, PEAKS, POISSON_ERROR
from anomaly.detect.series import FAST, PATTERN_TAILS, WINDOW_COUNT

ROUND = 16  # slots
_ROUNDS_A_RANK = 12  # while there are too few peaks for the anchor to have its least rank
_LEAST_SHAPE, _MOST_SHAPE = 0.6, 1.5
_OVER_GAUSSIAN = 1.25  # the least limit; real traffic always has more in store than a few days show
_WINDOW_MARGINS = (
    1.05,
    1.25,
    1.05,
)  # the middle window mostly repeats the others, so it gets less of the budget
_RELATIVE_NOISE = 0.002  # of the level: a series that has been constant is not infinitely precise
_TINY_NOISE = 1e-12

# Model-free and Markov. Were the states a Markov chain, a chi-squared law would put the limit this far above
# the rarity and the anchor near the second figure. Real series exceed that, and the excess is stretched.
_ENTROPY_OFFSETS, _ENTROPY_ANCHORS, _ENTROPY_STRETCH = (2.5, 15.0), (2.6, 11.7), 2.5


@hot_part
def note_windows(series: Struct) -> None:
    """Solving every window costs too much: its mean plus the estimator's allowance for doubt stands in."""
    for w in range(WINDOW_COUNT):
        forecast, up, down = series.forecasts[w], series.tails[w, SURGE], series.tails[w, DROP]
        if w == FAST:
            before = forecast.residuals[(series.seen - 1) & (LONGEST_WINDOW - 1)]
            rise, fall = forecast.residual, -max(forecast.residual, before)  # a drop takes two slots
        else:
            share = 1 / WINDOWS[w]
            allowance = math.sqrt(-2 * LOG_THRESHOLD * max(forecast.squares - share * forecast.sum**2, 0.0))
            rise, fall = share * (allowance + forecast.sum), share * (allowance - forecast.sum)
        up.highest, down.highest = max(up.highest, np.float32(rise)), max(down.highest, np.float32(fall))


@part
def gather_peaks(series: Struct, plan: Struct) -> None:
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
def forget_excursion(series: Struct) -> None:
    for w in range(WINDOW_COUNT + 1):
        for side in range(2):
            series.tails[w, side].highest = series.tails[w, side].pending = 0.0


@part
def set_limits(series: Struct, metric: int, plan: Struct) -> None:
    counting = 0.0 if plan.counted or series.fractional else POISSON_ERROR
    series.noise = max(plan.noise[metric], counting, _RELATIVE_NOISE * series.centre, _TINY_NOISE)
    slots = max(series.rounds, 2.0) * ROUND
    rank = min(max(slots / plan.anchor, min(1 + series.rounds / _ROUNDS_A_RANK, LEAST_RANK)), PEAKS - 1.0)
    commonness = math.log(slots / rank)
    stretch = max(plan.rarity / commonness, 1.0)
    log_stretch, usual, least = (
        math.log(stretch),
        _gaussian(commonness),
        _OVER_GAUSSIAN * _gaussian(plan.rarity),
    )
    raised = series.episode.echoes, series.episode.debts
    for side in range(2):
        for w in range(WINDOW_COUNT):
            error = max(series.forecasts[w].sum_error / WINDOWS[w], series.noise / math.sqrt(WINDOWS[w]))
            anchor, limit = _anchor(series.peaks[w, side], rank), least * error
            if anchor > 0:
                shape = min(max(1 + math.log(anchor / (usual * error)) / 2, _LEAST_SHAPE), _MOST_SHAPE)
                limit = max(limit, anchor * math.exp(shape * log_stretch))
            series.tails[w, side].limit = limit * _WINDOW_MARGINS[w] * (1 + raised[0][side] + raised[1][side])
        excess = _anchor(series.peaks[PATTERN_TAILS, side], rank) - _ENTROPY_ANCHORS[side]
        limit = max(plan.rarity + _ENTROPY_OFFSETS[side], _ENTROPY_STRETCH * excess * stretch)
        series.tails[PATTERN_TAILS, side].limit = limit * (1 + raised[0][PATTERN] + raised[1][PATTERN])


@hot_part
def _anchor(peaks: np.ndarray, rank: float) -> float:
    """The peak of this rank, counted from 1 and interpolated."""
    above = int(rank) - 1
    return peaks[above] + (rank - 1 - above) * (peaks[above + 1] - peaks[above])


@hot_part
def _gaussian(rarity: float) -> float:
    """How far Gaussian noise strays with probability exp(-rarity), in mean absolute errors."""
    return math.sqrt(math.pi / 2 * (2 * rarity - math.log(4 * math.pi * rarity)))
