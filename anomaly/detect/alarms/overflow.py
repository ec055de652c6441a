"""Judging one slot of one series: the limits that apply, and which windows need the solver."""

import math

import numpy as np

from anomaly.detect.alarms.record import DROP, LONGEST_WINDOW, PATTERN, RECENT_SLOTS, SURGE, WINDOWS
from anomaly.detect.baseline.forecast import long_range, unit_of
from anomaly.detect.baseline.recurring import is_habit
from anomaly.detect.compiled import Struct, hot_part, part
from anomaly.detect.markov.windows import Window, bandwidth_ceiling, quantize
from anomaly.detect.series import DAILY, FAST, SLOW, WINDOW_COUNT

_SETTLED = 2  # learning periods
_FLOOR_SHARES = (1.0, 0.7, 0.5)  # by window: an excess that lasts matters sooner

# What a host or prefix may know of the total, in one slot and metric.
TOTAL = np.dtype(
    [
        ("ready", "?"),
        ("excess", "f8"),  # observed less expected rate
        ("band", "f8"),  # the excess at which a single slot would raise a surge
    ],
    align=True,
)

# The series and slot at hand, and the verdict so far.
CASE = np.dtype(
    [
        ("row", "i8"),
        ("metric", "i8"),
        ("automatic", "?"),
        ("unknown", "?"),
        ("scheduled", "?"),  # the slot deviates, as it does at this time every day
        ("spike", "?"),  # it is one of the series' habitual spikes
        ("slot", "i8"),
        ("day", "f8"),  # of local time, since 1970
        ("root", "f8"),
        ("total", TOTAL),
        ("pressures", "f8", WINDOW_COUNT),  # mean over limit, of the windows still to be tried; else -inf
        ("pressure", "f8"),  # the highest that there was
        ("kind", "i8"),
        ("lead", "i8"),  # index of the window
        ("limit", "f8"),  # in mean errors
        ("score", "f8"),
        ("alarms", "i8"),  # written so far
        ("solved", "i8"),
        ("failures", "i8"),
    ],
    align=True,
)


@hot_part
def sign_of(kind: int) -> float:
    return -1.0 if kind == DROP else 1.0


@hot_part
def may_be_over(series: Struct, case: Struct) -> bool:
    """The first screen, at which nearly every slot ends: a window is judged only while its queue fills."""
    if case.unknown:
        return (
            case.total.ready
            and case.total.excess > 0
            and case.root**2 > case.total.band * _FLOOR_SHARES[SLOW]
        )
    over = False
    for w in range(WINDOW_COUNT):
        residual = series.forecasts[w].residual
        over |= (residual > series.tails[w, SURGE].limit) | (-residual > series.tails[w, DROP].limit)
    return over


@part
def limit_of(series: Struct, case: Struct, w: int, kind: int, plan: Struct) -> float:
    """The service rate of the window's queue: as calibrated, but never so low as to alarm on a trifle."""
    expected, total = series.forecasts[w].expected, case.total
    excess = plan.least_excess[case.metric]
    limit = series.tails[w, kind].limit + series.doubt
    if case.unknown:
        if kind == DROP or not total.ready:
            return np.inf
        limit, excess = 0.0, max(excess, total.band)
    elif case.automatic:
        excess = max(
            excess, min(plan.share_of_total[case.metric] * total.band, plan.ample_excess[case.metric])
        )
    excess *= _FLOOR_SHARES[w]
    if kind == SURGE:
        return max(limit, math.sqrt(expected**2 + excess) - expected)
    return max(limit, expected - math.sqrt(expected**2 - excess)) if expected**2 >= excess else np.inf


@part
def describe_total(total: Struct, series: Struct, case: Struct) -> None:
    total.ready = not case.unknown
    total.excess = case.root**2 - min(series.forecasts[FAST].expected, series.forecasts[SLOW].expected) ** 2
    # As it would be without the total's recent alarms: one victim must not hide the next.
    limit = series.tails[FAST, SURGE].limit / (1 + series.episode.echoes[SURGE] + series.episode.debts[SURGE])
    total.band = (limit + series.doubt) * (limit + series.doubt + 2 * series.forecasts[FAST].expected)


@part
def line_up(series: Struct, case: Struct, plan: Struct) -> None:
    """Find the windows whose queue this slot fills, and for a drop the slot before it too."""
    episode, found = series.episode, -np.inf
    under_way = episode.on and episode.kind != PATTERN
    for w in range(WINDOW_COUNT):
        forecast = series.forecasts[w]
        kind = _kind_of(forecast)
        push = abs(forecast.residual)
        if kind == DROP:
            push = min(push, -forecast.residuals[(series.seen - 1) & (LONGEST_WINDOW - 1)])
        limit = limit_of(series, case, w, kind, plan)
        case.pressures[w] = -np.inf
        if push > limit and (kind == episode.kind or not under_way):
            case.pressures[w] = sign_of(kind) * forecast.sum / WINDOWS[w] / limit
            # A small series cannot drop far past the least excess, however sure the drop is.
            scale = limit / (series.tails[w, DROP].limit + series.doubt) if kind == DROP else 1.0
            found = max(found, case.pressures[w] * scale)
    case.pressure, case.scheduled = found, False
    if (
        found > -np.inf
        and not under_way
        and (_is_no_news(series, case, plan) or is_habit(series, case, plan))
    ):
        for w in range(WINDOW_COUNT):
            case.pressures[w] = -np.inf


@hot_part
def _kind_of(forecast: Struct) -> int:
    return SURGE if forecast.residual > 0 else DROP


@hot_part
def _is_no_news(series: Struct, case: Struct, plan: Struct) -> bool:
    expected = series.forecasts[SLOW].expected
    if case.unknown:  # a newcomer that does not show in the total has only taken traffic over from another
        return case.total.excess < max(case.root**2 - expected**2, 0) / 2
    if case.root >= expected:
        return False
    rise = series.season.curves[DAILY] - series.forecasts[SLOW].curve_levels[DAILY]
    if rise < (expected - case.root) / 2 and _is_usually_as_low(series, case):
        return True
    if not plan.counted:
        return False
    # Traffic that ends is no outage unless it had been there for long.
    young = case.automatic and series.age < (plan.accept if series.newcomer else _SETTLED * plan.learning)
    return young or long_range(series) - case.root < (expected - case.root) / 2


@hot_part
def _is_usually_as_low(series: Struct, case: Struct) -> bool:
    """Spikes drag the levels up, and the calm between them is no drop."""
    bar, low, known = (case.root + unit_of(series, np.int64(FAST))) ** 2, 0, 0
    for k in range(RECENT_SLOTS):
        low += series.observed[k] <= bar
        known += series.observed[k] >= 0
    return known > RECENT_SLOTS // 2 and 2 * low > known


@part
def next_window(series: Struct, case: Struct, window: Window, plan: Struct) -> bool:
    """Choose and quantize the likeliest window that is left and might be over, if there is one."""
    for _ in range(WINDOW_COUNT):
        w = 0
        for other in range(WINDOW_COUNT):
            w = other if case.pressures[other] > case.pressures[w] else w
        if case.pressures[w] == -np.inf:
            break
        case.pressures[w] = -np.inf
        choose(series, case, w, _kind_of(series.forecasts[w]), plan)
        copy_deviations(window.deviations, series, case)
        quantize(window, WINDOWS[w])
        if not plan.screen or bandwidth_ceiling(window, WINDOWS[w]) > case.limit:
            return True
    return False


@part
def choose(series: Struct, case: Struct, w: int, kind: int, plan: Struct) -> None:
    case.kind, case.lead = kind, w
    case.limit = limit_of(series, case, w, kind, plan) / unit_of(series, w)


@part
def nearness(series: Struct, case: Struct) -> float:
    """The score of a window that is not over: its mean, or its last slot if lower, over the limit."""
    forecast, sign = series.forecasts[case.lead], sign_of(case.kind)
    push = min(sign * forecast.sum / WINDOWS[case.lead], sign * forecast.residual)
    return min(max(push / unit_of(series, case.lead) / case.limit, 0.0), 1.0)


@part
def copy_deviations(deviations: np.ndarray, series: Struct, case: Struct) -> None:
    """Of the chosen window, in mean errors and positive in the chosen direction."""
    length, factor = WINDOWS[case.lead], sign_of(case.kind) / unit_of(series, case.lead)
    residuals = series.forecasts[case.lead].residuals
    for k in range(length):
        deviations[k] = factor * residuals[(series.seen - length + 1 + k) & (LONGEST_WINDOW - 1)]
