"""The expected rate: a smoothed level, plus as much of each season's change as has proved right so far.

expected = level + w_daily (daily - its level) + w_weekly (weekly - its level),   weights in [0, 1]
"""

import math

import numpy as np

from anomaly.detect.alarms.record import LONGEST_WINDOW, WINDOWS
from anomaly.detect.compiled import Struct, hot_part, part
from anomaly.detect.series import DAILY, FAST, MIDDLE, SLOW, WEEKLY, WINDOW_COUNT

_CLIP = 4.0  # mean errors: no slot teaches more than this
_UNCLIPPED_SLOTS = 8
_ERROR_SLOTS, _RECENT_ERROR_SLOTS = 512, 32
_CLIMB_MEMORY = 3.75  # times the slow level's
_DOUBT_FADING = 0.96
_SEASON_DOUBT = 0.3  # of the seasonal change: a ramp may come early, late or not at all
_BLUR = 0.75  # of the step between two bins
_CLEARLY = 3.0  # mean errors
_SLOW_SLACK = 2.0  # mean errors
_FIT_DAYS = 7
_NEGLIGIBLE = 1e-15
_DD, _DW, _WW, _DY, _WY = range(5)  # moments of the daily change, the weekly change and the step


@hot_part
def unit_of(series: Struct, w: int) -> float:
    """The mean error that deviations are counted in."""
    return max(series.forecasts[w].error, series.noise)


@hot_part
def predict(series: Struct) -> None:
    season = series.season
    for w in range(WINDOW_COUNT):
        forecast = series.forecasts[w]
        expected, leeway = forecast.level, series.unrest
        if season.known:
            daily = season.curves[DAILY] - forecast.curve_levels[DAILY]
            weekly = season.curves[WEEKLY] - forecast.curve_levels[WEEKLY]
            change = forecast.weights[DAILY] * daily + forecast.weights[WEEKLY] * weekly
            expected += change
            _allow_for_seasons(forecast, season, daily - change, weekly - change, unit_of(series, w))
            leeway *= 1 + _SEASON_DOUBT * max(abs(daily), abs(weekly)) / unit_of(series, w)
        else:
            forecast.under = forecast.over = 0.0
        forecast.expected, forecast.leeway = max(expected, 0.0), leeway
    fast, trend = series.forecasts[FAST], series.trend
    trend.lead = fast.expected - series.forecasts[MIDDLE].expected
    fast.expected = max(fast.expected + trend.weight * trend.lead, 0.0)


@hot_part
def _allow_for_seasons(forecast: Struct, season: Struct, daily: float, weekly: float, unit: float) -> None:
    """Where the two seasons clearly disagree, either may be right. And a bin blurs any edge within it."""
    edge = abs(season.knots[DAILY, 1] - season.knots[DAILY, 0]) * (season.curves[DAILY] > 0)
    blur = max(_BLUR * edge - _CLEARLY * unit, 0.0)
    forecast.under = forecast.over = blur
    if season.curves[WEEKLY] > 0 and abs(daily - weekly) > _CLEARLY * unit:
        forecast.under += max(-daily, -weekly, 0.0)
        forecast.over += max(daily, weekly, 0.0)


@hot_part
def slide(series: Struct, root: float) -> None:
    """Move each window on by this slot's residual.

    A fast level follows any bump, so the way back would look like a drop. A residual therefore counts only
    as far as it leads past the slow level, give or take that level's own errors.
    """
    slow = series.forecasts[SLOW]
    beyond, slack = root - slow.expected, _SLOW_SLACK * slow.error
    most, least = max(beyond + slack, 0.0), min(beyond - slack, 0.0)
    for w in range(WINDOW_COUNT):
        forecast = series.forecasts[w]
        miss = root - forecast.expected
        miss -= min(max(miss, -forecast.under), forecast.over)
        residual = np.float32(min(max(miss, least), most) / forecast.leeway)
        oldest = np.float64(forecast.residuals[(series.seen - WINDOWS[w]) & (LONGEST_WINDOW - 1)])
        forecast.residuals[series.seen & (LONGEST_WINDOW - 1)] = residual
        forecast.residual = residual
        forecast.sum += forecast.residual - oldest
        forecast.squares += forecast.residual**2 - oldest**2


@hot_part
def learn(series: Struct, root: float, plan: Struct) -> None:
    """Between the pulses of a stark alarm the levels are kept up, but not the errors or weights."""
    season, ordinary = series.season, not series.episode.stark
    series.learned += 1
    series.age += 1
    fresh = 1 / series.age
    fading = max(fresh, 1 / _ERROR_SLOTS) if ordinary and series.age > 1 else 0.0
    slack = series.doubt if series.age > _UNCLIPPED_SLOTS else np.inf
    for w in range(WINDOW_COUNT):
        forecast = series.forecasts[w]
        bound = _CLIP * unit_of(series, w) * forecast.leeway + slack
        miss = min(max(root - forecast.expected, -bound), bound)
        forecast.error += fading * (abs(miss) - forecast.error)
        forecast.sum_error += fading * (min(abs(forecast.sum), bound * WINDOWS[w]) - forecast.sum_error)
        target = forecast.expected + miss
        if w == FAST:  # a clipped miss leaves the trend unchecked, and it would feed on itself
            plain = forecast.expected - series.trend.weight * series.trend.lead
            target = min(max(target, min(plain, root)), max(plain, root))
        gain, step = max(plan.gains[w], fresh), target - forecast.level
        forecast.level += gain * step
        if season.known:
            _learn_seasons(forecast, season, step if ordinary else np.nan, gain)
        if w == FAST and fading:
            trend = series.trend
            series.recent_error += (abs(miss) - series.recent_error) * (1 / _RECENT_ERROR_SLOTS)
            trend.square += trend.lead**2
            trend.product += trend.lead * (miss + trend.weight * trend.lead)
        if w == SLOW:
            series.climb += plan.gains[SLOW] * (miss * (fading > 0) - series.climb * (1 / _CLIMB_MEMORY))
    series.doubt *= _DOUBT_FADING


@hot_part
def _learn_seasons(forecast: Struct, season: Struct, step: float, gain: float) -> None:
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


@part
def refit(series: Struct, slots: int, plan: Struct) -> None:
    """All that changes too slowly to be worked out in every slot; `slots` have passed since the last time."""
    fading, trend = max(1 - slots / (_FIT_DAYS * plan.day), 0.5), series.trend
    for w in range(WINDOW_COUNT):
        forecast = series.forecasts[w]
        # An idle series would decay into subnormal numbers, which are a hundred times slower.
        forecast.level *= abs(forecast.level) > _NEGLIGIBLE
        forecast.error *= forecast.error > _NEGLIGIBLE
        forecast.sum_error *= forecast.sum_error > _NEGLIGIBLE
        if series.season.known:
            _fit_weights(forecast, 4 * unit_of(series, w) ** 2, fading)
    series.recent_error *= series.recent_error > _NEGLIGIBLE
    series.climb *= abs(series.climb) > _NEGLIGIBLE
    series.doubt *= series.doubt > _NEGLIGIBLE

    unit = max(series.forecasts[FAST].error, series.noise)
    series.unrest = math.sqrt(max(series.recent_error / unit, 1.0))
    trend.weight = min(max(trend.product / (trend.square + 16 * unit**2), -1.0), 1.0)
    trend.square *= fading
    trend.product *= fading

    level, share = series.forecasts[MIDDLE].level, min(max(slots / series.age, slots / plan.day), 1.0)
    series.centre += share * (level - series.centre)
    series.spread += share * (abs(level - long_range(series)) - series.spread)


@hot_part
def _fit_weights(forecast: Struct, ridge: float, fading: float) -> None:
    """A few steps of coordinate descent on the least squares, from the last solution."""
    moments, weights = forecast.moments, forecast.weights
    for _ in range(4):
        daily = (moments[_DY] - weights[WEEKLY] * moments[_DW]) / (moments[_DD] + ridge)
        weights[DAILY] = min(max(daily, 0.0), 1.0)
        weekly = (moments[_WY] - weights[DAILY] * moments[_DW]) / (moments[_WW] + ridge)
        weights[WEEKLY] = min(max(weekly, 0.0), 1.0)
    for k in range(len(moments)):
        moments[k] *= fading


@hot_part
def long_range(series: Struct) -> float:
    """The best guess at the current slot for one who has not seen the last few hours."""
    daily = series.season.curves[DAILY]
    return daily if daily > 0 else series.centre


@part
def allow_for_gap(series: Struct, plan: Struct) -> None:
    """The longer the gap, the less the levels are worth, and a deviation too until they recover."""
    staleness = min(4 * series.gap / plan.day, 1.0)
    series.gap = 0.0
    series.doubt = max(series.doubt, 3 * series.spread * math.sqrt(staleness))
    if series.centre > 0:
        for w in range(WINDOW_COUNT):
            _move_level(series, w, long_range(series), staleness)


@part
def start_afresh(series: Struct, root: float) -> None:
    """Expect this level from now on, and learn its noise anew."""
    series.doubt = abs(root - series.forecasts[SLOW].expected)
    series.age, series.climb, series.centre = _UNCLIPPED_SLOTS, 0.0, root
    for w in range(WINDOW_COUNT):
        _move_level(series, w, root, 1.0)


@part
def rejoin_seasons(series: Struct, root: float) -> None:
    """An alarm across a steep edge leaves the levels askew. That shows if the daily curve now does better."""
    daily, slow = series.season.curves[DAILY], series.forecasts[SLOW]
    if daily > 0 and abs(root - daily) < abs(root - slow.expected) / 2 - unit_of(series, np.int64(FAST)):
        series.climb = 0.0
        for w in range(WINDOW_COUNT):
            _move_level(series, w, root, 1.0)


@part
def undo_climb(series: Struct) -> None:
    """Expect what the slow level would, had it not followed the rise that has just ended."""
    before = series.forecasts[SLOW].expected - series.climb
    for w in range(WINDOW_COUNT):
        forecast = series.forecasts[w]
        forecast.level = max(forecast.level + before - forecast.expected, 0.0)
        forecast.expected = max(before, 0.0)
    series.climb = series.trend.lead = 0.0
    empty_windows(series)


@hot_part
def _move_level(series: Struct, w: int, target: float, share: float) -> None:
    forecast = series.forecasts[w]
    forecast.level += share * (target - forecast.level)
    for curve in range(2):
        forecast.curve_levels[curve] += share * (series.season.curves[curve] - forecast.curve_levels[curve])


@part
def empty_windows(series: Struct) -> None:
    for w in range(WINDOW_COUNT):
        forecast = series.forecasts[w]
        forecast.sum = forecast.squares = 0.0
        for k in range(LONGEST_WINDOW):
            forecast.residuals[k] = 0.0
