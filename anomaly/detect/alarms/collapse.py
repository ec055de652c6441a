"""A fall to nothing. On a noisy series even zero is within the calibrated limit, so this needs none."""

import math

from anomaly.core.compiled import inlined, kernel
from anomaly.detect.alarms.record import RECENT_SLOTS
from anomaly.detect.markov.states import FAST, LONGEST_WINDOW, SLOW
from anomaly.detect.plan import Plan
from anomaly.detect.series import RING, SeriesState, SlotContext

_NOTHING = 0.1  # of the tenth percentile of the recent rates
_LEAST_COUNT = 8  # for that percentile, where two zeros in a row could be chance


@inlined
def has_collapsed(series: SeriesState, context: SlotContext, plan: Plan) -> bool:
    """Sets `context.floor`. Records have outages of their own, since they show whose traffic is missing."""
    is_low = context.root**2 < _NOTHING * series.baseline.forecasts[SLOW].expected ** 2
    if is_low and not (plan.counted or context.unknown or (series.episode.on and series.episode.floor > 0)):
        context.floor = _floor(series, context.slot)
    return context.floor > 0


@kernel
def _floor(series: SeriesState, slot: int) -> float:
    rates, known = series.observed, 0
    highest = max(rates[slot & RING], rates[(slot - 1) & RING]) if rates[(slot - 1) & RING] >= 0 else math.inf
    for age in range(2, RECENT_SLOTS):
        known += rates[(slot - age) & RING] >= 0
    percentile = math.inf
    for age in range(2, RECENT_SLOTS):
        rate, lower = rates[(slot - age) & RING], 0
        for other in range(2, RECENT_SLOTS):
            lower += rates[(slot - other) & RING] <= rate
        if 10 * lower > known:
            percentile = min(percentile, rate)
    is_sure = 2 * known > RECENT_SLOTS and (series.fractional or percentile >= _LEAST_COUNT)
    return _NOTHING * percentile if is_sure and highest < _NOTHING * percentile else 0.0


@inlined
def collapse_limit(series: SeriesState, context: SlotContext) -> float:
    """The limit of one slot that puts the threshold at the floor."""
    window, expected = series.windows[FAST], series.baseline.forecasts[SLOW].expected
    fall = min(-window.residual, -window.residuals[(series.seen - 1) & (LONGEST_WINDOW - 1)])
    share = (expected - math.sqrt(context.floor)) / (expected - context.root)
    return fall * min(max(share, 0.5), 0.99) if fall > 0 else math.inf
