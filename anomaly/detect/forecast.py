"""The expected rate: a smoothed level, plus as much of each season's change as has proved right so far.

expected = level + w_daily (daily - its level) + w_weekly (weekly - its level),   weights in [0, 1]
"""

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.detect.alarm import LONGEST_WINDOW, WINDOWS
from anomaly.detect.memory import DAILY, WEEKLY, WINDOW_COUNT

_UNCLIPPED_SLOTS = 8
_DD, _DW, _WW, _DY, _WY = range(5)


@inlined
def predict(series: np.void, root: float, plan: np.void) -> None:
    season = series.season
    for w in range(WINDOW_COUNT):
        forecast = series.forecasts[w]
        expected = forecast.level
        if season.known:
            for curve in range(2):
                expected += forecast.weights[curve] * (season.curves[curve] - forecast.curve_levels[curve])
            if plan.p[17]:
                other = expected + plan.p[17] * (forecast.level - expected)
                expected = min(max(root, min(expected, other)), max(expected, other))
        forecast.expected = max(expected, 0.0)


@inlined
def slide(series: np.void, root: float) -> None:
    """Move each window on by this slot's residual."""
    for w in range(WINDOW_COUNT):
        forecast = series.forecasts[w]
        residual = np.float32(root - forecast.expected)
        forecast.sum += float(residual) - float(
            forecast.residuals[(series.seen - WINDOWS[w]) % LONGEST_WINDOW]
        )
        forecast.residuals[series.seen % LONGEST_WINDOW] = residual


@inlined
def learn(series: np.void, root: float, plan: np.void) -> None:
    season = series.season
    series.run += 1
    fresh = 1 / series.run
    fading = max(1 / series.seen, 1 / plan.p[4])
    for w in range(WINDOW_COUNT):
        forecast = series.forecasts[w]
        residual = root - forecast.expected
        bound = plan.p[3] * max(forecast.error, series.noise) if series.run > _UNCLIPPED_SLOTS else np.inf
        clipped = min(max(residual, -bound), bound)
        gain = max(plan.p[w], fresh)
        if series.run > 1:
            forecast.error += fading * (abs(clipped) - forecast.error)
            forecast.sum_error += fading * (min(abs(forecast.sum), bound * WINDOWS[w]) - forecast.sum_error)
        step = forecast.expected + clipped - forecast.level
        forecast.level += gain * step
        if season.known:
            _learn_seasons(forecast, season, step, gain)
    series.centre += max(1 / series.seen, 1 / plan.day) * (root - series.centre)
    series.spread += max(1 / series.seen, 1 / plan.day) * (abs(root - series.centre) - series.spread)


@inlined
def _learn_seasons(forecast: np.void, season: np.void, step: float, gain: float) -> None:
    daily = season.curves[DAILY] - forecast.curve_levels[DAILY]
    weekly = season.curves[WEEKLY] - forecast.curve_levels[WEEKLY]
    forecast.curve_levels[DAILY] += gain * daily
    forecast.curve_levels[WEEKLY] += gain * weekly
    moments = forecast.moments
    moments[_DD] += daily * daily
    moments[_DW] += daily * weekly
    moments[_WW] += weekly * weekly
    moments[_DY] += daily * step
    moments[_WY] += weekly * step


@kernel
def refit(series: np.void, slots: int, plan: np.void) -> None:
    """Once a round: a few steps of coordinate descent on the weights' least squares."""
    for forecast in series.forecasts:
        if abs(forecast.level) + forecast.error < 1e-15:  # on the way to subnormal numbers, which are slow
            forecast.level = forecast.error = forecast.sum_error = 0.0
        if not series.season.known:
            continue
        moments, weights = forecast.moments, forecast.weights
        ridge = 4 * max(forecast.error, series.noise) ** 2
        for _ in range(4):
            daily = (moments[_DY] - weights[WEEKLY] * moments[_DW]) / (moments[_DD] + ridge)
            weights[DAILY] = min(max(daily, 0.0), 1.0)
            weekly = (moments[_WY] - weights[DAILY] * moments[_DW]) / (moments[_WW] + ridge)
            weights[WEEKLY] = min(max(weekly, 0.0), 1.0)
        for k in range(len(moments)):
            moments[k] *= max(1 - slots / (plan.p[8] * plan.day), 0.5)


@kernel
def empty_windows(series: np.void) -> None:
    for forecast in series.forecasts:
        forecast.sum = 0.0
        for k in range(LONGEST_WINDOW):
            forecast.residuals[k] = 0.0


@kernel
def rebase(series: np.void, root: float) -> None:
    """Expect this from now on."""
    for forecast in series.forecasts:
        forecast.level = forecast.expected = root
        for curve in range(2):
            forecast.curve_levels[curve] = series.season.curves[curve]
    empty_windows(series)
