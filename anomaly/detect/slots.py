"""What happens to a series in every slot, before and after its windows are judged."""

import math

import numpy as np

from anomaly.detect.alarms import episodes
from anomaly.detect.alarms import relative_entropy as patterns
from anomaly.detect.alarms.record import LONGEST_WINDOW, PATTERN_WINDOW, RECENT_SLOTS
from anomaly.detect.baseline.forecast import (
    allow_for_gap,
    empty_windows,
    learn,
    predict,
    refit,
    slide,
    unit_of,
)
from anomaly.detect.baseline.seasons import add_to_bin, follow_curves
from anomaly.detect.calibration import limits as tails
from anomaly.detect.compiled import Struct, hot_part, part
from anomaly.detect.markov.states import pattern_state_of
from anomaly.detect.series import FAST, MIDDLE, WINDOW_COUNT

_SETTLING_SLOTS = 8  # the first residuals say more about the levels than about the traffic
_REFERENCE_SLOTS = 2 * PATTERN_WINDOW  # between refreshes of the pattern tests' reference


@part
def bridge_gap(series: Struct, slot: int) -> None:
    """A short gap is stepped over. After a long one, or a step back in time, the windows start again."""
    missing = slot - series.last - 1 if series.seen and slot > series.last else 1 << 62
    for age in range(1, min(missing, RECENT_SLOTS) + 1):
        place = (slot - age) & (RECENT_SLOTS - 1)
        series.observed[place] = series.expected[place] = np.nan
    if missing >= LONGEST_WINDOW and series.stirred:
        series.gap = missing
        episodes.interrupt(series, series.stirred)


@hot_part
def pass_idly(series: Struct, slot: int) -> None:
    """The whole cost of a series that has only ever been zero."""
    series.seen += 1
    series.learned = series.age = series.seen
    series.last = slot
    series.observed[slot & (RECENT_SLOTS - 1)] = 0.0
    series.expected[slot & (RECENT_SLOTS - 1)] = 0.0


@hot_part
def prepare(
    series: Struct,
    case: Struct,
    rate: float,
    week: np.ndarray,
    position: float,
    scratch: np.ndarray,
    plan: Struct,
) -> None:
    """Forecast the slot."""
    if not series.stirred or not (plan.counted or series.fractional or rate == math.floor(rate)):
        _stir(series, case, rate, plan)
    case.root, case.score, case.spike = math.sqrt(rate), 0.0, False
    case.day = position * plan.bin_days
    case.unknown = series.episode.unknown if series.episode.on else series.learned < plan.learning
    follow_curves(series, week, position, scratch)
    if series.gap:
        allow_for_gap(series, plan)
    predict(series)


@part
def _stir(series: Struct, case: Struct, rate: float, plan: Struct) -> None:
    """The first traffic, or the first sign that a rate series does not count whole things."""
    series.fractional = series.stirred and rate != math.floor(rate)
    if not series.stirred:
        series.stirred, series.rounds, series.unrest = True, series.seen // tails.ROUND, 1.0
        series.newcomer = case.total.ready
        patterns.empty_rhythm(series.rhythm)
        patterns.refresh_reference(series.rhythm)
    tails.set_limits(series, case.metric, plan)


@hot_part
def observe(series: Struct, case: Struct, rate: float) -> None:
    if series.seen == 0 and not case.total.ready:  # it was there all along, unlike a host found later
        for w in range(WINDOW_COUNT):
            series.forecasts[w].expected = case.root
    series.seen += 1
    series.last = case.slot
    series.observed[case.slot & (RECENT_SLOTS - 1)] = rate
    series.expected[case.slot & (RECENT_SLOTS - 1)] = series.forecasts[MIDDLE].expected ** 2
    slide(series, case.root)
    state = pattern_state_of(series.forecasts[FAST].residual, unit_of(series, np.int64(FAST)))
    patterns.add_state(series.rhythm, state, not series.episode.stark)


@hot_part
def conclude(series: Struct, case: Struct, frozen: bool, alarms: np.ndarray, plan: Struct) -> None:
    """Test the rhythm, and learn from the slot unless it is part of an attack."""
    episode = series.episode
    due = series.seen & (patterns.STRIDE - 1) == 0 and plan.patterns and not episode.on
    if due and series.age - case.automatic * patterns.HOST_WAIT_SLOTS > patterns.WARM_SLOTS:
        episodes.try_pattern(series, case, alarms, plan)
    add_to_bin(series.season, series.forecasts[MIDDLE].expected if case.spike else case.root, frozen)
    if frozen:
        return
    if series.age > _SETTLING_SLOTS:
        tails.note_windows(series)
    learn(series, case.root, plan)
    if series.age == 1:
        empty_windows(series)
    if series.learned & (tails.ROUND - 1) == 0 and not episode.stark:
        _end_round(series, case.metric, plan)


@part
def _end_round(series: Struct, metric: int, plan: Struct) -> None:
    episodes.let_time_pass(series.episode, np.int64(tails.ROUND), plan)
    refit(series, np.int64(tails.ROUND), plan)
    tails.gather_peaks(series, plan)
    tails.set_limits(series, metric, plan)
    if series.learned & (_REFERENCE_SLOTS - 1) == PATTERN_WINDOW:
        patterns.refresh_reference(series.rhythm)
