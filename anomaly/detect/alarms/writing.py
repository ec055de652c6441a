"""Writes a verdict down: as an ALARM record, and as a row of scores."""

import numpy as np

from anomaly.detect.alarms.overflow import choose, copy_deviations, limit_of, nearness
from anomaly.detect.alarms.record import (
    DROP,
    LONGEST_WINDOW,
    PATTERN,
    PATTERN_STATES,
    PATTERN_WINDOW,
    RECENT_SLOTS,
    SURGE,
    WINDOWS,
)
from anomaly.detect.baseline.forecast import unit_of
from anomaly.detect.compiled import Struct, hot_part, part
from anomaly.detect.series import FAST, MIDDLE, WINDOW_COUNT

_WIDEST_BAND = 1e18  # its square fits a float32

# What `--scores` needs of a slot. A window of 0 stands for no data.
GLIMPSE = np.dtype(
    [
        ("expected", "f8"),
        ("deviation", "f8"),
        ("score", "f8"),
        ("limit", "f8"),
        ("window", "i4"),
        ("deviations", "f4", LONGEST_WINDOW),
    ],
    align=True,
)


@part
def write_alarm(alarms: np.ndarray, series: Struct, case: Struct, phase: int, plan: Struct) -> None:
    alarm: Struct = alarms[case.alarms]
    episode = series.episode
    case.alarms += 1
    alarm.slot, alarm.onset, alarm.row, alarm.metric = case.slot, episode.onset, case.row, case.metric
    alarm.kind, alarm.phase, alarm.unknown = episode.kind, phase, episode.unknown
    alarm.score, alarm.limit, alarm.window = case.score, case.limit, PATTERN_WINDOW
    if episode.kind != PATTERN:
        alarm.window = WINDOWS[case.lead]
        copy_deviations(alarm.deviations, series, case)
    for i in range(PATTERN_STATES):
        for j in range(PATTERN_STATES):
            alarm.transitions[i, j] = series.rhythm.counts[i * PATTERN_STATES + j]
            alarm.reference[i, j] = series.rhythm.usual[i * PATTERN_STATES + j]
    _write_rates(alarm, series)
    expected, leeway = np.sqrt(series.expected[case.slot & (RECENT_SLOTS - 1)]), series.forecasts[FAST].leeway
    rise = leeway * limit_of(series, case, np.int64(FAST), np.int64(SURGE), plan)
    fall = leeway * limit_of(series, case, np.int64(FAST), np.int64(DROP), plan)
    alarm.low, alarm.high = max(expected - fall, 0.0) ** 2, min(expected + rise, _WIDEST_BAND) ** 2


@hot_part
def _write_rates(alarm: Struct, series: Struct) -> None:
    span = min(alarm.window, alarm.slot - alarm.onset + 1)
    observed, expected, slots = 0.0, 0.0, 0
    for age in range(RECENT_SLOTS):
        place = (alarm.slot - age) & (RECENT_SLOTS - 1)
        alarm.recent_observed[RECENT_SLOTS - 1 - age] = series.observed[place]
        alarm.recent_expected[RECENT_SLOTS - 1 - age] = series.expected[place]
        if age < span and series.observed[place] >= 0:
            observed += series.observed[place]
            expected += series.expected[place]
            slots += 1
    alarm.observed, alarm.expected = observed / slots, expected / slots


@part
def write_glimpse(glimpse: Struct, series: Struct, case: Struct, plan: Struct) -> None:
    """Of the window that is over, or else of the one that is nearest to it. Leaves the verdict as it was."""
    if case.score > 1:
        _write_window(glimpse, series, case, case.score)
    else:
        glimpse.score = -1.0
        for w in range(WINDOW_COUNT):
            choose(series, case, w, SURGE if series.forecasts[w].residual >= 0 else DROP, plan)
            if nearness(series, case) > glimpse.score:
                _write_window(glimpse, series, case, nearness(series, case))
    glimpse.deviation = series.forecasts[MIDDLE].residual / unit_of(series, np.int64(MIDDLE))


@part
def _write_window(glimpse: Struct, series: Struct, case: Struct, score: float) -> None:
    glimpse.score, glimpse.limit, glimpse.window = score, case.limit, WINDOWS[case.lead]
    copy_deviations(glimpse.deviations, series, case)
