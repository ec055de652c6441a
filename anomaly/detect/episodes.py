"""An alarm's life: when it began, which slots belong to it, and how it ends."""

import math

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.detect.alarm import (
    ACCEPTED,
    HOLDING,
    LONGEST_WINDOW,
    OVER,
    PATTERN,
    PATTERN_WINDOW,
    RECENT_SLOTS,
    RECOVERED,
    WINDOWS,
)
from anomaly.detect.forecast import empty_windows, rebase
from anomaly.detect.memory import WINDOW_COUNT
from anomaly.detect.patterns import empty_rhythm
from anomaly.detect.tails import forget_excursion
from anomaly.detect.verdicts import limit_of, sign_of


@kernel
def begin(series: np.void, case: np.void, plan: np.void) -> None:
    episode = series.episode
    episode.on, episode.unknown, episode.kind, episode.lead = True, case.unknown, case.kind, case.lead
    episode.quiet, episode.lull, episode.score = 0, 0, case.score
    if case.kind == PATTERN:
        episode.onset = case.slot - PATTERN_WINDOW + 1
        return
    # The onset is where the run of residuals with the greatest sum above half the limit begins.
    forecast, sign = series.forecasts[case.lead], sign_of(case.kind)
    best, total, back = -np.inf, 0.0, 0
    for age in range(min(LONGEST_WINDOW, 4 * WINDOWS[case.lead])):
        total += sign * forecast.residuals[(series.seen - age) % LONGEST_WINDOW] - case.limit / 2
        if total > best:
            best, back = total, age
    episode.onset = case.slot - back
    episode.height = sign * (case.root - forecast.expected)
    # The faster levels have followed the deviation part of the way: take them back.
    for w in range(case.lead):
        series.forecasts[w].level += forecast.expected - series.forecasts[w].expected
        series.forecasts[w].expected = forecast.expected


@kernel
def deviates(series: np.void, case: np.void, plan: np.void) -> bool:
    """Whether this slot is part of the surge or drop. The bar is lower than the one that opened it."""
    episode = series.episode
    kind, lead = np.int64(episode.kind), np.int64(episode.lead)
    deviation = sign_of(kind) * (case.root - series.forecasts[lead].expected)
    own = limit_of(series, case, lead, kind, plan)
    # A frozen forecast goes stale, so what is small beside both the alarm and the slow level's errors is not it.
    stale = max(plan.p[24] * series.forecasts[WINDOW_COUNT - 1].error, own)
    if deviation <= max(plan.p[12] * own, min(plan.p[13] * episode.height, stale)):
        return False
    episode.height += 0.25 * (deviation - episode.height)
    return True


@kernel
def next_phase(series: np.void, case: np.void, deviant: bool, over: bool, plan: np.void) -> int:
    episode = series.episode
    if over:
        episode.score = max(episode.score, case.score)
    if deviant:
        episode.lull, episode.quiet = max(episode.lull, episode.quiet), 0
        if case.slot - episode.onset >= plan.accept:
            return ACCEPTED
        return OVER if over else HOLDING
    episode.quiet += 1
    return RECOVERED if episode.quiet >= plan.hold + min(episode.lull, 2 * plan.hold) else HOLDING


@kernel
def end(series: np.void, phase: int, plan: np.void) -> None:
    episode = series.episode
    episode.on = False
    if phase == ACCEPTED and episode.kind != PATTERN:
        total, slots = 0.0, 0
        for age in range(min(LONGEST_WINDOW, plan.accept)):
            rate = series.observed[(series.last - age) % RECENT_SLOTS]
            if rate >= 0:
                total, slots = total + math.sqrt(rate), slots + 1
        episode.former = series.forecasts[episode.lead].expected - total / slots
        rebase(series, total / slots)
        forget_excursion(series)
    elif episode.score > plan.p[9] and episode.excuses + 1 <= plan.p[11]:
        episode.excuses += 1
        forget_excursion(series)
    empty_windows(series)
    empty_rhythm(series.rhythm)
