"""What happens to a series in every slot, before and after its windows are judged."""

import math

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Array
from anomaly.detect.alarms import episodes
from anomaly.detect.alarms.record import DROP, RECENT_SLOTS, Alarm
from anomaly.detect.alarms.relative_entropy import HOST_WAIT_SLOTS, STRIDE, WARM_SLOTS
from anomaly.detect.baseline.forecast import allow_for_gap, learn, predict, refit, start_afresh, unit_of
from anomaly.detect.baseline.recurring import refill_allowance
from anomaly.detect.baseline.seasons import add_to_bin
from anomaly.detect.calibration.limits import ROUND, gather_peaks, note_windows
from anomaly.detect.markov.chain import add_state, empty_chain, note_size, refresh_reference
from anomaly.detect.markov.states import FAST, LONGEST_WINDOW, MIDDLE, SLOW, WINDOW_COUNT, pattern_state_of
from anomaly.detect.markov.windows import empty_windows, learn_sums, slide
from anomaly.detect.plan import Plan
from anomaly.detect.series import RING, SeriesState, SlotContext

_SETTLING_SLOTS = 8  # the first residuals say more about the levels than about the traffic
_REFERENCE_SLOTS = 128  # between refreshes of the pattern tests' reference


@kernel
def bridge_gap(series: SeriesState, slot: int) -> None:
    """A short gap is stepped over. After a long one, or a step back in time, the windows start again."""
    missing = slot - series.last - 1 if series.seen and slot > series.last else 1 << 62
    for age in range(1, min(missing, RECENT_SLOTS) + 1):
        place = (slot - age) & RING
        series.observed[place] = series.expected[place] = np.nan
    if missing >= LONGEST_WINDOW and series.had_traffic:
        series.baseline.gap = missing
        episodes.interrupt(series, series.had_traffic)


@inlined
def pass_idly(series: SeriesState, slot: int) -> None:
    """The whole cost of a series that has only ever been zero."""
    series.seen += 1
    series.baseline.learned = series.baseline.age = series.seen
    series.last = slot
    series.observed[slot & RING] = 0.0
    series.expected[slot & RING] = 0.0


@inlined
def prepare(series: SeriesState, context: SlotContext, rate: float, plan: Plan) -> None:
    """Forecast the slot. The seasons have been brought to it."""
    if not series.had_traffic or not (plan.counted or series.fractional or rate == math.floor(rate)):
        _begin_traffic(series, context, rate, plan)
    context.root, context.score, context.floor, context.spike = math.sqrt(rate), 0.0, 0.0, False
    context.unknown = series.episode.unknown if series.episode.on else series.baseline.learned < plan.learning
    if series.baseline.gap:
        allow_for_gap(series.baseline, plan)
    predict(series.baseline)
    if context.may_fall and not (series.episode.on or context.unknown):
        fall = series.baseline.forecasts[SLOW].expected - context.root
        if fall > series.calibration.tails[FAST, DROP].limit:
            start_afresh(series.baseline, context.root)
            predict(series.baseline)


@kernel
def _begin_traffic(series: SeriesState, context: SlotContext, rate: float, plan: Plan) -> None:
    """The first traffic, or the first sign that a rate series does not count whole things."""
    series.fractional = series.had_traffic and rate != math.floor(rate)
    if not series.had_traffic:
        series.had_traffic, series.newcomer = True, context.total.ready
        series.calibration.rounds, series.baseline.error_ratio = series.seen // ROUND, 1.0
        empty_chain(series.chain)
        refresh_reference(series.chain)
    episodes.recalibrate(series, plan)


@inlined
def observe(series: SeriesState, context: SlotContext, rate: float) -> None:
    if series.seen == 0 and not context.total.ready:  # it was there all along, unlike a host found later
        for w in range(WINDOW_COUNT):
            series.baseline.forecasts[w].expected = context.root
    series.seen += 1
    series.last = context.slot
    series.observed[context.slot & RING] = rate
    series.expected[context.slot & RING] = series.baseline.forecasts[MIDDLE].expected ** 2
    slide(series.windows, series.baseline, series.seen, context.root)
    residual, unit = series.windows[FAST].residual, unit_of(series.baseline, np.int64(FAST))
    add_state(series.chain, pattern_state_of(residual, unit), not series.episode.severe)


@inlined
def conclude(
    series: SeriesState, context: SlotContext, frozen: bool, alarms: Array[Alarm], plan: Plan
) -> None:
    """Test the rhythm, and learn from the slot unless it is part of an attack."""
    episode = series.episode
    due = series.seen & (STRIDE - 1) == 0 and plan.patterns and not episode.on
    due &= context.explained == np.inf  # where transfers are ordinary, so are their rhythms
    if due and series.baseline.age - context.automatic * HOST_WAIT_SLOTS > WARM_SLOTS:
        episodes.try_pattern(series, context, alarms, plan)
    usual = series.baseline.forecasts[MIDDLE].expected
    add_to_bin(series.baseline.season, usual if context.spike else context.root, frozen)
    if frozen:
        return
    if series.baseline.age > _SETTLING_SLOTS:
        note_windows(series.calibration, series.windows, series.seen)
    if not episode.severe and series.baseline.age > plan.learning:
        note_size(series.chain, series.windows[FAST].residual / unit_of(series.baseline, np.int64(FAST)))
    learn_sums(series.windows, series.baseline, not episode.severe)
    learn(series.baseline, context.root, not episode.severe, plan)
    if series.baseline.age == 1:
        empty_windows(series.windows)
    if (series.baseline.learned - series.slept) & (ROUND - 1) == 0 and not episode.severe:
        _end_round(series, plan)


@kernel
def _end_round(series: SeriesState, plan: Plan) -> None:
    slots, series.slept_in_round = ROUND + series.slept_in_round, 0
    refill_allowance(series.recurrence, slots, plan)
    refit(series.baseline, np.int64(ROUND), plan)
    gather_peaks(series.calibration, slots, plan)
    episodes.recalibrate(series, plan)
    if (series.baseline.learned - series.slept) & (_REFERENCE_SLOTS - 1) == _REFERENCE_SLOTS // 2:
        refresh_reference(series.chain)
