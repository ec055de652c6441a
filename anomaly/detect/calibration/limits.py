"""Calibration: each test's limit, from the highest peaks of its own past.

The budget asks for a level that is passed once a week, say, long before a week has been seen, and a week's
highest peak may well be an attack. So the anchor is a peak that is passed often enough to be ordinary, and
the limit is extrapolated from it along a Weibull tail:

    limit = anchor * (log(slots for each false alarm) / log(slots for each peak above the anchor)) ** shape

The shape is 1 where the anchor is what Gaussian noise would give, and grows with its excess over that.
"""

import math
from typing import Annotated

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Array, Float32, Struct
from anomaly.detect.alarms.record import DROP, PATTERN, SURGE
from anomaly.detect.markov.states import FAST, LONGEST_WINDOW, WINDOW_COUNT, WINDOWS
from anomaly.detect.markov.windows import LOG_THRESHOLD, Window
from anomaly.detect.plan import Plan

PEAKS = 16  # kept for each test
LEAST_RANK = 3  # of the anchor among them, so that two incidents that were not severe do not set it
PATTERN_TAILS = WINDOW_COUNT
HOLD_OFF, _HOLD_OFF_SLOTS = 0.1, 300  # false alarms come in clusters, so limits are raised after any
PENALTY, _PENALTY_PERIODS = 0.15, 3  # each alarm that may be false raises them a little, for much longer
ROUND = 16  # slots
_ROUNDS_A_RANK = 12  # while there are too few peaks for the anchor to have its least rank
_LEAST_SHAPE, _MOST_SHAPE = 0.6, 1.3
_OVER_GAUSSIAN = 1.5  # the least limit; real traffic always has more in store than a few days show
# Most real events show in one slot, and most false alarms come from the longer windows and the patterns.
_WINDOW_MARGINS, _PATTERN_MARGIN = (0.8, 1.5, 1.25), 1.5  # records get no margin under 1

# Model-free and Markov. Were the states a Markov chain, a chi-squared law would put the limit this far above
# the rarity and the anchor near the second figure. Real series exceed that, and the excess is stretched.
_ENTROPY_OFFSETS, _ENTROPY_ANCHORS, _ENTROPY_STRETCH = (2.5, 15.0), (2.6, 11.7), 2.5


class Tail(Struct):
    """One for each test."""

    limit: Float32
    highest: Float32  # in the current round
    pending: Float32  # a peak that the next round may yet exceed


class Calibration(Struct):
    # By window and kind; then the model-free and the Markov pattern test.
    tails: Annotated[Array[Tail], (WINDOW_COUNT + 1, 2)]
    rounds: float  # that the peaks were drawn from
    hold_offs: Annotated[np.ndarray, "f4", 3]  # by kind: the share by which limits are raised after an alarm
    penalties: Annotated[np.ndarray, "f4", 3]  # and for having spent the budget
    peaks: Annotated[np.ndarray, "f4", (WINDOW_COUNT + 1, 2, PEAKS)]  # the highest of each tail, descending


@inlined
def note_windows(calibration: Calibration, windows: Array[Window], seen: int) -> None:
    """Solving every window costs too much: its mean plus the estimator's allowance for error stands in."""
    for w in range(WINDOW_COUNT):
        window, up, down = windows[w], calibration.tails[w, SURGE], calibration.tails[w, DROP]
        if w == FAST:
            before = window.residuals[(seen - 1) & (LONGEST_WINDOW - 1)]
            rise, fall = window.residual, -max(window.residual, before)  # a drop takes two slots
        else:
            share = 1 / WINDOWS[w]
            allowance = math.sqrt(-2 * LOG_THRESHOLD * max(window.squares - share * window.sum**2, 0.0))
            rise, fall = share * (allowance + window.sum), share * (allowance - window.sum)
        up.highest, down.highest = max(up.highest, rise), max(down.highest, fall)


@kernel
def gather_peaks(calibration: Calibration, slots: int, plan: Plan) -> None:
    """End a round. A peak counts once the round after it is lower, so that one excursion is one peak."""
    calibration.rounds += slots / ROUND
    for kind in range(len(calibration.hold_offs)):
        calibration.penalties[kind] *= max(1 - slots / (_PENALTY_PERIODS * plan.period), 0.0)
        calibration.hold_offs[kind] *= max(1 - slots / _HOLD_OFF_SLOTS, 0.0) * (
            calibration.hold_offs[kind] > 1e-3
        )
    full = calibration.rounds * ROUND >= PEAKS * plan.anchor
    for w in range(WINDOW_COUNT + 1):
        for side in range(2):
            tail, peaks = calibration.tails[w, side], calibration.peaks[w, side]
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
        calibration.rounds /= 2


@inlined
def _insert(peaks: np.ndarray, value: float) -> None:
    place = PEAKS - 1
    if value > peaks[place]:
        while place and peaks[place - 1] < value:
            peaks[place] = peaks[place - 1]
            place -= 1
        peaks[place] = value


@kernel
def forget_excursion(calibration: Calibration) -> None:
    for w in range(WINDOW_COUNT + 1):
        for side in range(2):
            calibration.tails[w, side].highest = calibration.tails[w, side].pending = 0.0


@kernel
def set_limits(calibration: Calibration, windows: Array[Window], noise: float, plan: Plan) -> None:
    slots = max(calibration.rounds, 2.0) * ROUND
    rank = min(
        max(slots / plan.anchor, min(1 + calibration.rounds / _ROUNDS_A_RANK, LEAST_RANK)), PEAKS - 1.0
    )
    commonness = math.log(slots / rank)
    stretch = max(plan.rarity / commonness, 1.0)
    log_stretch, usual, least = (
        math.log(stretch),
        _gaussian(commonness),
        _OVER_GAUSSIAN * _gaussian(plan.rarity),
    )
    raised = calibration.hold_offs, calibration.penalties
    for side in range(2):
        for w in range(WINDOW_COUNT):
            error = max(windows[w].sum_error / WINDOWS[w], noise / math.sqrt(WINDOWS[w]))
            anchor, limit = _anchor(calibration.peaks[w, side], rank), least * error
            if anchor > 0:
                shape = min(max(1 + math.log(anchor / (usual * error)) / 2, _LEAST_SHAPE), _MOST_SHAPE)
                limit = max(limit, anchor * math.exp(shape * log_stretch))
            calibration.tails[w, side].limit = (
                limit * max(_WINDOW_MARGINS[w], 1.0 * plan.counted) * (1 + raised[0][side] + raised[1][side])
            )
        excess = _anchor(calibration.peaks[PATTERN_TAILS, side], rank) - _ENTROPY_ANCHORS[side]
        limit = max(plan.rarity + _ENTROPY_OFFSETS[side], _ENTROPY_STRETCH * excess * stretch)
        calibration.tails[PATTERN_TAILS, side].limit = (
            _PATTERN_MARGIN * limit * (1 + raised[0][PATTERN] + raised[1][PATTERN])
        )


@inlined
def _anchor(peaks: np.ndarray, rank: float) -> float:
    """The peak of this rank, counted from 1 and interpolated."""
    above = int(rank) - 1
    return peaks[above] + (rank - 1 - above) * (peaks[above + 1] - peaks[above])


@inlined
def _gaussian(rarity: float) -> float:
    """How far Gaussian noise strays with probability exp(-rarity), in mean absolute errors."""
    return math.sqrt(math.pi / 2 * (2 * rarity - math.log(4 * math.pi * rarity)))
