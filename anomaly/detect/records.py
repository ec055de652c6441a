"""Writes the ALARM record of a verdict."""

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.detect.alarm import DROP, PATTERN, PATTERN_STATES, PATTERN_WINDOW, RECENT_SLOTS, SURGE, WINDOWS
from anomaly.detect.queue import Bench
from anomaly.detect.verdicts import fill_window, limit_of, unit_of


@kernel
def write_alarm(
    alarms: np.ndarray, series: np.void, case: np.void, phase: int, bench: Bench, plan: np.void
) -> None:
    alarm, episode = alarms[case.alarms], series.episode
    case.alarms += 1
    alarm.slot, alarm.onset, alarm.row, alarm.metric = case.slot, episode.onset, case.row, case.metric
    alarm.kind, alarm.phase, alarm.unknown, alarm.score = episode.kind, phase, episode.unknown, case.score
    if episode.kind == PATTERN:
        alarm.window, alarm.limit = PATTERN_WINDOW, case.limit
    else:
        alarm.window, alarm.limit = WINDOWS[case.lead], case.limit / unit_of(series, case.lead)
        fill_window(bench, series, case.lead, case.kind)
        for k in range(alarm.window):
            alarm.deviations[k] = bench.deviations[k]
    for i in range(PATTERN_STATES):
        for j in range(PATTERN_STATES):
            alarm.transitions[i, j] = series.rhythm.counts[i * PATTERN_STATES + j]
            alarm.reference[i, j] = series.rhythm.usual[i * PATTERN_STATES + j]
    _write_rates(alarm, series)
    expected = series.forecasts[episode.lead].expected
    alarm.high = (expected + min(limit_of(series, case, 0, np.int64(SURGE), plan), 1e18)) ** 2
    alarm.low = max(expected - limit_of(series, case, 0, np.int64(DROP), plan), 0.0) ** 2


@kernel
def _write_rates(alarm: np.void, series: np.void) -> None:
    span = min(alarm.window, alarm.slot - alarm.onset + 1)
    observed, expected, slots = 0.0, 0.0, 0
    for age in range(RECENT_SLOTS):
        place = (alarm.slot - age) % RECENT_SLOTS
        alarm.recent_observed[RECENT_SLOTS - 1 - age] = series.observed[place]
        alarm.recent_expected[RECENT_SLOTS - 1 - age] = series.expected[place]
        if age < span and series.observed[place] >= 0:
            observed += series.observed[place]
            expected += series.expected[place]
            slots += 1
    alarm.observed, alarm.expected = observed / slots, expected / slots
