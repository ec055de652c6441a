"""The test for surges and drops: would a virtual queue, fed like this window, overflow?

The window's deviations are quantized, and its transition counts go to the robust estimator P^II. The queue
drains at the calibrated limit. The estimate is past its threshold exactly when the window's robust effective
bandwidth exceeds that limit, and their ratio is the score.
"""

import math

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.detect.alarms.collapse import collapse_limit
from anomaly.detect.alarms.record import DROP, PATTERN, RECENT_SLOTS, SURGE
from anomaly.detect.baseline.forecast import long_range, unit_of
from anomaly.detect.baseline.recurring import is_scheduled_job, is_usual_spike, note_deviation
from anomaly.detect.baseline.seasons import DAILY
from anomaly.detect.markov.states import FAST, LONGEST_WINDOW, SLOW, WINDOW_COUNT, WINDOWS
from anomaly.detect.markov.windows import QuantizedWindow, Window, bandwidth_ceiling, quantize
from anomaly.detect.plan import Plan
from anomaly.detect.series import SeriesState, SlotContext, TotalSlot

# The root of a count of samples has a standard deviation of a half, and this is seven of those: some twelve
# samples where none is expected.
_SAMPLED_LIMIT = 3.5
_ALONE = 4.0  # times the limit, from which one low slot of a rate series is a drop
_SETTLED = 2  # learning periods
_FLOOR_SHARES = (1.0, 0.7, 0.5)  # by window: an excess that lasts matters sooner


@inlined
def sign_of(kind: int) -> float:
    return -1.0 if kind == DROP else 1.0


@inlined
def may_be_over(series: SeriesState, context: SlotContext) -> bool:
    """The first screen, at which nearly every slot ends: a window is judged only while its queue fills."""
    total, tails, over = context.total, series.calibration.tails, False
    if context.unknown:
        return total.ready and total.excess > 0 and context.root**2 > total.band * _FLOOR_SHARES[SLOW]
    for w in range(WINDOW_COUNT):
        residual = series.windows[w].residual
        over |= (residual > tails[w, SURGE].limit) | (-residual > tails[w, DROP].limit)
    return over


@inlined
def _calibrated(series: SeriesState, w: int, kind: int) -> float:
    limit = series.calibration.tails[w, kind].limit + series.baseline.gap_margin
    return max(limit, sampled_limit(series.sample) * _FLOOR_SHARES[w])


@inlined
def sampled_limit(sample: float) -> float:
    return _SAMPLED_LIMIT * math.sqrt(sample)


@kernel
def limit_of(series: SeriesState, context: SlotContext, w: int, kind: int, plan: Plan) -> float:
    """The service rate of the window's queue: as calibrated, but never so low as to alarm on a trifle."""
    expected, total = series.baseline.forecasts[w].expected, context.total
    excess, limit = plan.least_excess, _calibrated(series, w, kind)
    if context.unknown:
        if kind == DROP or not total.ready:
            return np.inf
        limit, excess = sampled_limit(series.sample), max(excess, total.band)
    elif context.automatic:
        excess = max(excess, min(plan.share_of_total * total.band, plan.ample_excess))
    excess *= _FLOOR_SHARES[w]
    if kind == SURGE:
        if context.explained < (context.root**2 - expected**2) / 2 and not series.episode.on:
            excess = max(excess, plan.established_excess)
        return max(limit, math.sqrt(expected**2 + excess) - expected)
    if not plan.drops or (context.may_fall and not series.episode.on):
        return np.inf
    if context.floor > 0 and w == FAST:
        limit = min(limit, collapse_limit(series, context))
    return max(limit, expected - math.sqrt(expected**2 - excess)) if expected**2 >= excess else np.inf


@kernel
def describe_total(total: TotalSlot, series: SeriesState, context: SlotContext) -> None:
    forecasts, calibration = series.baseline.forecasts, series.calibration
    total.ready = not context.unknown
    total.excess = context.root**2 - min(forecasts[FAST].expected, forecasts[SLOW].expected) ** 2
    # As it would be without the total's recent alarms: one victim must not hide the next.
    raised = 1 + calibration.hold_offs[SURGE] + calibration.penalties[SURGE]
    limit = calibration.tails[FAST, SURGE].limit / raised + series.baseline.gap_margin
    total.band = limit * (limit + 2 * forecasts[FAST].expected)


@kernel
def line_up(series: SeriesState, context: SlotContext, plan: Plan) -> None:
    """Find the windows whose queue this slot fills, and for a drop the slot before it too."""
    episode, found = series.episode, -np.inf
    under_way = episode.on and episode.kind != PATTERN
    for w in range(WINDOW_COUNT):
        window = series.windows[w]
        kind = _kind_of(window)
        push = abs(window.residual)
        if kind == DROP:
            alone = push / _ALONE if w == FAST and not plan.counted else 0.0
            push = max(min(push, -window.residuals[(series.seen - 1) & (LONGEST_WINDOW - 1)]), alone)
        limit = limit_of(series, context, w, kind, plan)
        context.pressures[w] = -np.inf
        if push > limit and (kind == episode.kind or not under_way):
            context.pressures[w] = sign_of(kind) * window.sum / WINDOWS[w] / limit
            # A small series cannot drop far past the least excess, however sure the drop is.
            scale = limit / _calibrated(series, w, kind) if kind == DROP else 1.0
            found = max(found, context.pressures[w] * scale)
    context.pressure, context.scheduled = found, False
    opening = found > -np.inf and not under_way
    if opening and (
        (context.floor == 0 and _is_no_news(series, context, plan)) or _is_recurring(series, context, plan)
    ):
        for w in range(WINDOW_COUNT):
            context.pressures[w] = -np.inf


@inlined
def _kind_of(window: Window) -> int:
    return SURGE if window.residual > 0 else DROP


@inlined
def _is_no_news(series: SeriesState, context: SlotContext, plan: Plan) -> bool:
    expected = series.baseline.forecasts[SLOW].expected
    if context.unknown:  # a newcomer that does not show in the total has only taken traffic over from another
        return context.total.excess < max(context.root**2 - expected**2, 0) / 2
    if context.root >= expected:
        return False
    rise = series.baseline.season.curves[DAILY] - series.baseline.forecasts[SLOW].curve_levels[DAILY]
    if rise < (expected - context.root) / 2 and _is_usually_as_low(series, context):
        return True
    if not plan.counted:
        return False
    # Traffic that ends is no outage unless it had been there for long.
    settled = plan.accept if series.newcomer else _SETTLED * plan.learning
    young = context.automatic and series.baseline.age < settled
    return young or long_range(series.baseline) - context.root < (expected - context.root) / 2


@kernel
def _is_recurring(series: SeriesState, context: SlotContext, plan: Plan) -> bool:
    expected = series.baseline.forecasts[SLOW].expected
    history = series.recurrence.histories[SURGE if context.root > expected else DROP]
    note_deviation(history, series.seen)
    size = abs(context.root - expected)
    ample = plan.counted and context.root**2 - expected**2 > plan.ample_excess
    context.scheduled = is_scheduled_job(history, context.day, size, plan)
    context.spike = not (context.scheduled or ample or context.floor > 0) and is_usual_spike(
        history, size, plan
    )
    return context.scheduled or context.spike


@inlined
def _is_usually_as_low(series: SeriesState, context: SlotContext) -> bool:
    """Spikes drag the levels up, and the calm between them is no drop."""
    bar, low, known = (context.root + unit_of(series.baseline, np.int64(FAST))) ** 2, 0, 0
    for k in range(RECENT_SLOTS):
        low += series.observed[k] <= bar
        known += series.observed[k] >= 0
    return known > RECENT_SLOTS // 2 and 2 * low > known


@kernel
def next_window(series: SeriesState, context: SlotContext, window: QuantizedWindow, plan: Plan) -> bool:
    """Choose and quantize the likeliest window that is left and might be over, if there is one."""
    for _ in range(WINDOW_COUNT):
        w = 0
        for other in range(WINDOW_COUNT):
            w = other if context.pressures[other] > context.pressures[w] else w
        if context.pressures[w] == -np.inf:
            break
        context.pressures[w] = -np.inf
        choose(series, context, w, _kind_of(series.windows[w]), plan)
        copy_deviations(window.deviations, series, context)
        quantize(window, WINDOWS[w])
        if not plan.screen or bandwidth_ceiling(window, WINDOWS[w]) > context.limit:
            return True
    return False


@kernel
def choose(series: SeriesState, context: SlotContext, w: int, kind: int, plan: Plan) -> None:
    context.kind, context.lead = kind, w
    context.limit = limit_of(series, context, w, kind, plan) / unit_of(series.baseline, w)


@kernel
def nearness(series: SeriesState, context: SlotContext) -> float:
    """The score of a window that is not over: its mean, or its last slot if lower, over the limit."""
    window, sign = series.windows[context.lead], sign_of(context.kind)
    push = min(sign * window.sum / WINDOWS[context.lead], sign * window.residual)
    return min(max(push / unit_of(series.baseline, context.lead) / context.limit, 0.0), 1.0)


@kernel
def copy_deviations(deviations: np.ndarray, series: SeriesState, context: SlotContext) -> None:
    """Of the chosen window, in mean errors and positive in the chosen direction."""
    length, factor = WINDOWS[context.lead], sign_of(context.kind) / unit_of(series.baseline, context.lead)
    residuals = series.windows[context.lead].residuals
    for k in range(length):
        deviations[k] = factor * residuals[(series.seen - length + 1 + k) & (LONGEST_WINDOW - 1)]
