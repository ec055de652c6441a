"""Writes a verdict down: as an ALARM record, and as a row of scores."""

from typing import Annotated

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Array, Int32, Struct
from anomaly.detect.alarms.overflow import choose, copy_deviations, limit_of, nearness
from anomaly.detect.alarms.record import DROP, PATTERN, RECENT_SLOTS, SURGE, Alarm
from anomaly.detect.baseline.forecast import unit_of
from anomaly.detect.markov.states import (
    FAST,
    LONGEST_WINDOW,
    MIDDLE,
    PATTERN_STATES,
    PATTERN_WINDOW,
    WINDOW_COUNT,
    WINDOWS,
)
from anomaly.detect.plan import Plan
from anomaly.detect.series import RING, SeriesState, SlotContext

_WIDEST_BAND = 1e18  # its square fits a float32


class ScoreRow(Struct):
    """What `--scores` needs of a slot. A window of 0 stands for no data."""

    expected: float
    deviation: float
    score: float
    limit: float
    window: Int32
    deviations: Annotated[np.ndarray, "f4", LONGEST_WINDOW]


@kernel
def write_alarm(
    alarms: Array[Alarm], series: SeriesState, context: SlotContext, phase: int, plan: Plan
) -> None:
    alarm, episode = alarms[context.alarms], series.episode
    context.alarms += 1
    alarm.slot, alarm.onset = context.slot, episode.onset
    alarm.row, alarm.metric = context.row, context.metric
    alarm.kind, alarm.phase, alarm.unknown = episode.kind, phase, episode.unknown
    alarm.score, alarm.limit, alarm.window = context.score, context.limit, PATTERN_WINDOW
    if episode.kind != PATTERN:
        alarm.window = WINDOWS[context.lead]
        copy_deviations(alarm.deviations, series, context)
    for i in range(PATTERN_STATES):
        for j in range(PATTERN_STATES):
            alarm.transitions[i, j] = series.chain.counts[i * PATTERN_STATES + j]
            alarm.reference[i, j] = series.chain.usual[i * PATTERN_STATES + j]
    alarm.far[0], alarm.far[1] = series.chain.far[0], series.chain.far[1]
    _write_rates(alarm, series)
    expected = np.sqrt(series.expected[context.slot & RING])
    uncertainty = series.baseline.forecasts[FAST].uncertainty
    rise = uncertainty * limit_of(series, context, np.int64(FAST), np.int64(SURGE), plan)
    fall = uncertainty * limit_of(series, context, np.int64(FAST), np.int64(DROP), plan)
    alarm.low, alarm.high = max(expected - fall, 0.0) ** 2, min(expected + rise, _WIDEST_BAND) ** 2


@inlined
def _write_rates(alarm: Alarm, series: SeriesState) -> None:
    span = min(alarm.window, alarm.slot - alarm.onset + 1)
    observed, expected, slots = 0.0, 0.0, 0
    for age in range(RECENT_SLOTS):
        place = (alarm.slot - age) & RING
        alarm.recent_observed[RECENT_SLOTS - 1 - age] = series.observed[place]
        alarm.recent_expected[RECENT_SLOTS - 1 - age] = series.expected[place]
        if age < span and series.observed[place] >= 0:
            observed += series.observed[place]
            expected += series.expected[place]
            slots += 1
    alarm.observed, alarm.expected = observed / slots, expected / slots


@kernel
def write_score_row(score_row: ScoreRow, series: SeriesState, context: SlotContext, plan: Plan) -> None:
    """Of the window that is over, or else of the one that is nearest to it. Leaves the verdict as it was."""
    if context.score > 1:
        _write_window(score_row, series, context, context.score)
    else:
        score_row.score = -1.0
        for w in range(WINDOW_COUNT):
            choose(series, context, w, SURGE if series.windows[w].residual >= 0 else DROP, plan)
            if nearness(series, context) > score_row.score:
                _write_window(score_row, series, context, nearness(series, context))
    score_row.deviation = series.windows[MIDDLE].residual / unit_of(series.baseline, np.int64(MIDDLE))


@kernel
def _write_window(score_row: ScoreRow, series: SeriesState, context: SlotContext, score: float) -> None:
    score_row.score, score_row.limit, score_row.window = score, context.limit, WINDOWS[context.lead]
    copy_deviations(score_row.deviations, series, context)
