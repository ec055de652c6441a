"""The expected rate: a smoothed level, plus as much of each season's change as has proved right so far.

expected = level + w_daily (daily - its level) + w_weekly (weekly - its level),   weights in [0, 1]
"""

import math
from typing import Annotated

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Array, Float32, Struct
from anomaly.detect.baseline.seasons import DAILY, WEEKLY, Season, curves_at
from anomaly.detect.markov.states import FAST, MIDDLE, SLOW, WINDOW_COUNT
from anomaly.detect.plan import POISSON_ERROR, Plan

_CLIP = 4.0  # mean errors: no slot teaches more than this
_UNCLIPPED_SLOTS = 8
_ERROR_SLOTS, _RECENT_ERROR_SLOTS = 512, 32
_CLIMB_MEMORY = 3.75  # times the slow level's
_GAP_MARGIN_FADING = 0.96
_SEASON_UNCERTAINTY = 0.3  # of the seasonal change: a ramp may come early, late or not at all
_BLUR = 0.75  # of the step between two bins
_CLEARLY = 3.0  # mean errors
_FIT_DAYS = 7
_NEGLIGIBLE = 1e-15
_RELATIVE_NOISE = 0.002  # of the level: a series that has been constant is not infinitely precise
_TINY_NOISE = 1e-12
_DD, _DW, _WW, _DY, _WY = range(5)  # moments of the daily change, the weekly change and the step


class Forecast(Struct):
    """One for each window: longer windows are compared with slower levels."""

    level: float
    expected: float  # in the current slot
    uncertainty: float  # at least 1: how much harder than usual the current slot is to forecast
    under: Float32  # how far the seasons alone could explain a rate below or above the expected
    over: Float32
    error: float  # mean absolute error
    curve_levels: Annotated[np.ndarray, "f4", 2]  # the seasonal curves, smoothed like the level
    weights: Annotated[np.ndarray, "f4", 2]  # of their changes
    moments: Annotated[np.ndarray, "f4", 5]  # for the weights' least squares


class Trend(Struct):
    """The fast forecast adds a multiple of its lead over the middle one: negative on a noisy series."""

    lead: float
    weight: float
    square: float
    product: float


class Baseline(Struct):
    learned: int  # slots that were learned from
    age: int  # likewise, since a change was last accepted
    gap: float  # slots missed just now, until the levels have allowed for them
    gap_margin: float  # added to the limits after a gap or an accepted change
    noise: float  # the least mean error
    recent_error: float  # of the fast forecast
    error_ratio: float  # at least 1: the root of that over the usual error
    climb: float  # how far the slow level has moved of late, beyond its seasons
    centre: float  # long-run mean
    spread: float  # mean distance from the daily curve, or failing that from the centre
    trend: Trend
    season: Season
    forecasts: Annotated[Array[Forecast], WINDOW_COUNT]


@inlined
def set_noise(baseline: Baseline, whole_numbers: bool, plan: Plan) -> None:
    counting = POISSON_ERROR if whole_numbers and not plan.counted else 0.0
    baseline.noise = max(plan.noise, counting, _RELATIVE_NOISE * baseline.centre, _TINY_NOISE)


@inlined
def follow_seasons(baseline: Baseline, week: np.ndarray, position: float, scratch: np.ndarray) -> None:
    season = baseline.season
    now = curves_at(season, week, position, scratch)
    for curve in range(2 if season.known else 0):
        if now[curve] == 0 or season.curves[curve] == 0:  # a curve that comes or goes is not a change
            for w in range(WINDOW_COUNT):
                baseline.forecasts[w].curve_levels[curve] = now[curve]
        season.curves[curve] = now[curve]


@inlined
def unit_of(baseline: Baseline, w: int) -> float:
    """The mean error that deviations are counted in."""
    return max(baseline.forecasts[w].error, baseline.noise)


@inlined
def predict(baseline: Baseline) -> None:
    season = baseline.season
    for w in range(WINDOW_COUNT):
        forecast = baseline.forecasts[w]
        expected, uncertainty = forecast.level, baseline.error_ratio
        if season.known:
            daily = season.curves[DAILY] - forecast.curve_levels[DAILY]
            weekly = season.curves[WEEKLY] - forecast.curve_levels[WEEKLY]
            change = forecast.weights[DAILY] * daily + forecast.weights[WEEKLY] * weekly
            expected += change
            _allow_for_seasons(forecast, season, daily - change, weekly - change, unit_of(baseline, w))
            uncertainty *= 1 + _SEASON_UNCERTAINTY * max(abs(daily), abs(weekly)) / unit_of(baseline, w)
        else:
            forecast.under = forecast.over = 0.0
        forecast.expected, forecast.uncertainty = max(expected, 0.0), uncertainty
    fast, trend = baseline.forecasts[FAST], baseline.trend
    trend.lead = fast.expected - baseline.forecasts[MIDDLE].expected
    fast.expected = max(fast.expected + trend.weight * trend.lead, 0.0)


@inlined
def _allow_for_seasons(forecast: Forecast, season: Season, daily: float, weekly: float, unit: float) -> None:
    """Where the two seasons clearly disagree, either may be right. And a bin blurs any edge within it."""
    edge = abs(season.knots[DAILY, 1] - season.knots[DAILY, 0]) * (season.curves[DAILY] > 0)
    blur = max(_BLUR * edge - _CLEARLY * unit, 0.0)
    forecast.under = forecast.over = blur
    if season.curves[WEEKLY] > 0 and abs(daily - weekly) > _CLEARLY * unit:
        forecast.under += max(-daily, -weekly, 0.0)
        forecast.over += max(daily, weekly, 0.0)


@inlined
def learning_rate(baseline: Baseline, ordinary: bool) -> float:
    """Of the mean errors. Between the pulses of a severe alarm only the levels are kept up."""
    return max(1 / (baseline.age + 1), 1 / _ERROR_SLOTS) if ordinary and baseline.age else 0.0


@inlined
def largest_miss(baseline: Baseline, w: int) -> float:
    """The most that this slot can teach."""
    slack = baseline.gap_margin if baseline.age >= _UNCLIPPED_SLOTS else np.inf
    return _CLIP * unit_of(baseline, w) * baseline.forecasts[w].uncertainty + slack


@inlined
def learn(baseline: Baseline, root: float, ordinary: bool, plan: Plan) -> None:
    season, fresh, fading = baseline.season, 1 / (baseline.age + 1), learning_rate(baseline, ordinary)
    for w in range(WINDOW_COUNT):
        forecast, bound = baseline.forecasts[w], largest_miss(baseline, w)
        miss = min(max(root - forecast.expected, -bound), bound)
        forecast.error += fading * (abs(miss) - forecast.error)
        target = forecast.expected + miss
        if w == FAST:  # a clipped miss leaves the trend unchecked, and it would feed on itself
            plain = forecast.expected - baseline.trend.weight * baseline.trend.lead
            target = min(max(target, min(plain, root)), max(plain, root))
        gain, step = max(plan.gains[w], fresh), target - forecast.level
        forecast.level += gain * step
        if season.known:
            _learn_seasons(forecast, season, step if ordinary else np.nan, gain)
        if w == FAST and fading:
            trend = baseline.trend
            baseline.recent_error += (abs(miss) - baseline.recent_error) * (1 / _RECENT_ERROR_SLOTS)
            trend.square += trend.lead**2
            trend.product += trend.lead * (miss + trend.weight * trend.lead)
        if w == SLOW:
            baseline.climb += plan.gains[SLOW] * (miss * (fading > 0) - baseline.climb * (1 / _CLIMB_MEMORY))
    baseline.gap_margin *= _GAP_MARGIN_FADING
    baseline.learned += 1
    baseline.age += 1


@inlined
def learn_zeros(baseline: Baseline, slots: int, plan: Plan) -> float:
    """As `learn` would over so many slots without traffic. Gives what is left of each mean error."""
    young = baseline.age / (baseline.age + slots)  # a plain mean fades faster than an exponential one
    fading = min(math.exp(-slots / _ERROR_SLOTS), young)
    for w in range(WINDOW_COUNT):
        forecast, left = baseline.forecasts[w], min(math.exp(-slots * plan.gains[w]), young)
        missed = forecast.level * (1 - left) / plan.gains[w]
        forecast.error = fading * forecast.error + (1 - fading) * min(missed / slots, forecast.level)
        _move_level(baseline, w, 0.0, 1 - left)
        if w == SLOW:
            baseline.climb *= left
            baseline.gap_margin *= left
    baseline.recent_error = min(baseline.recent_error, baseline.forecasts[FAST].error)
    baseline.centre *= min(max(1 - slots / plan.day, 0.0), young if baseline.age < plan.day else 1.0)
    return fading


@inlined
def _learn_seasons(forecast: Forecast, season: Season, step: float, gain: float) -> None:
    daily = season.curves[DAILY] - forecast.curve_levels[DAILY]
    weekly = season.curves[WEEKLY] - forecast.curve_levels[WEEKLY]
    forecast.curve_levels[DAILY] += gain * daily
    forecast.curve_levels[WEEKLY] += gain * weekly
    if not math.isnan(step):
        moments = forecast.moments
        moments[_DD] += daily * daily
        moments[_DW] += daily * weekly
        moments[_WW] += weekly * weekly
        moments[_DY] += daily * step
        moments[_WY] += weekly * step


@kernel
def refit(baseline: Baseline, slots: int, plan: Plan) -> None:
    """All that changes too slowly to be worked out in every slot; `slots` have passed since the last time."""
    fading, trend = max(1 - slots / (_FIT_DAYS * plan.day), 0.5), baseline.trend
    for w in range(WINDOW_COUNT):
        forecast = baseline.forecasts[w]
        # An idle series would decay into subnormal numbers, which are a hundred times slower.
        forecast.level *= abs(forecast.level) > _NEGLIGIBLE
        forecast.error *= forecast.error > _NEGLIGIBLE
        if baseline.season.known:
            _fit_weights(forecast, 4 * unit_of(baseline, w) ** 2, fading)
    baseline.recent_error *= baseline.recent_error > _NEGLIGIBLE
    baseline.climb *= abs(baseline.climb) > _NEGLIGIBLE
    baseline.gap_margin *= baseline.gap_margin > _NEGLIGIBLE

    unit = max(baseline.forecasts[FAST].error, baseline.noise)
    baseline.error_ratio = math.sqrt(max(baseline.recent_error / unit, 1.0))
    trend.weight = min(max(trend.product / (trend.square + 16 * unit**2), -1.0), 1.0)
    trend.square *= fading
    trend.product *= fading

    level, share = baseline.forecasts[MIDDLE].level, min(max(slots / baseline.age, slots / plan.day), 1.0)
    baseline.centre += share * (level - baseline.centre)
    baseline.spread += share * (abs(level - long_range(baseline)) - baseline.spread)


@inlined
def _fit_weights(forecast: Forecast, ridge: float, fading: float) -> None:
    """A few steps of coordinate descent on the least squares, from the last solution."""
    moments, weights = forecast.moments, forecast.weights
    for _ in range(4):
        daily = (moments[_DY] - weights[WEEKLY] * moments[_DW]) / (moments[_DD] + ridge)
        weights[DAILY] = min(max(daily, 0.0), 1.0)
        weekly = (moments[_WY] - weights[DAILY] * moments[_DW]) / (moments[_WW] + ridge)
        weights[WEEKLY] = min(max(weekly, 0.0), 1.0)
    for k in range(len(moments)):
        moments[k] *= fading


@inlined
def long_range(baseline: Baseline) -> float:
    """The best guess at the current slot for one who has not seen the last few hours."""
    daily = baseline.season.curves[DAILY]
    return daily if daily > 0 else baseline.centre


@kernel
def allow_for_gap(baseline: Baseline, plan: Plan) -> None:
    """The longer the gap, the less the levels are worth, and a deviation too until they recover."""
    staleness = min(4 * baseline.gap / plan.day, 1.0)
    baseline.gap = 0.0
    baseline.gap_margin = max(baseline.gap_margin, 3 * baseline.spread * math.sqrt(staleness))
    if baseline.centre > 0:
        for w in range(WINDOW_COUNT):
            _move_level(baseline, w, long_range(baseline), staleness)


@kernel
def start_afresh(baseline: Baseline, root: float) -> None:
    """Expect this level from now on, and learn its noise anew."""
    baseline.gap_margin = abs(root - baseline.forecasts[SLOW].expected)
    baseline.age, baseline.climb, baseline.centre = _UNCLIPPED_SLOTS, 0.0, root
    for w in range(WINDOW_COUNT):
        _move_level(baseline, w, root, 1.0)


@kernel
def rejoin_seasons(baseline: Baseline, root: float) -> None:
    """An alarm across a steep edge leaves the levels askew. That shows if the daily curve now does better."""
    daily, slow = baseline.season.curves[DAILY], baseline.forecasts[SLOW]
    if daily > 0 and abs(root - daily) < abs(root - slow.expected) / 2 - unit_of(baseline, np.int64(FAST)):
        baseline.climb = 0.0
        for w in range(WINDOW_COUNT):
            _move_level(baseline, w, root, 1.0)


@kernel
def undo_climb(baseline: Baseline) -> None:
    """Expect what the slow level would, had it not followed the rise that has just ended."""
    before = baseline.forecasts[SLOW].expected - baseline.climb
    for w in range(WINDOW_COUNT):
        forecast = baseline.forecasts[w]
        forecast.level = max(forecast.level + before - forecast.expected, 0.0)
        forecast.expected = max(before, 0.0)
    baseline.climb = baseline.trend.lead = 0.0


@inlined
def _move_level(baseline: Baseline, w: int, target: float, share: float) -> None:
    forecast = baseline.forecasts[w]
    forecast.level += share * (target - forecast.level)
    for curve in range(2):
        forecast.curve_levels[curve] += share * (baseline.season.curves[curve] - forecast.curve_levels[curve])
