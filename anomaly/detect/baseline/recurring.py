"""Excursions that keep coming back, and so are no longer news.

The seasons are too coarse for a job that runs for two minutes each night, and the peaks take days to cover
spikes that are a hundred times the noise. So each series remembers its last few alarms, and lets pass one
that is no larger and no longer than

- those that began at this time of day on several of the last eight days; or
- its usual brief spikes, once those have come too often to be excused as attacks. Waves that follow each
  other within minutes count by how long they go on, so that a pulsing attack is accepted no sooner than any.
"""

import numpy as np

from anomaly.detect.alarms.record import DROP, SURGE
from anomaly.detect.compiled import Struct, hot_part, part
from anomaly.detect.series import PRECEDENTS, SLOW

EXCUSES = 5  # stark alarms in a row that are taken for attacks; the plan says how soon more are earned
_MARGIN = 1.25  # in roots of the rate
_LONGEST_SPIKE = 8  # slots
_APPOINTMENT_DAYS = 3
# A rate series cannot show who caused a spike, so it takes longer to be believed, and must be a job's length.
_SERIES_APPOINTMENT_DAYS, _SERIES_SHORTEST_JOB = 5, 1 / 144  # of a day
_PUNCTUALITY = 1 / 144  # of a day
_KEPT_DAYS = 8


@part
def remember(series: Struct, case: Struct, plan: Struct) -> None:
    """Note the surge or drop that has just ended."""
    episode = series.episode
    habit, slots = series.habits[episode.kind], case.slot - episode.opened
    precedent = habit.precedents[habit.count % PRECEDENTS]
    precedent.day, precedent.size = case.day - slots / plan.day, episode.size
    precedent.slots = slots - episode.quiet + 1
    pause = (precedent.day - habit.precedents[(habit.count - 1) % PRECEDENTS].day) * plan.day
    cost = EXCUSES * pause / plan.accept if habit.count and 0 < pause < plan.wave else 1.0
    habit.count += 1
    if episode.stark and episode.excuses + cost <= EXCUSES:
        episode.excuses += cost
    elif episode.stark:
        habit.spike, habit.last_spike = _MARGIN * _third_largest(habit), series.seen


@hot_part
def _third_largest(habit: Struct) -> float:
    first = second = third = 0.0
    for k in range(PRECEDENTS):
        size = habit.precedents[k].size
        first, second, third = max(first, size), max(second, min(first, size)), max(third, min(second, size))
    return third


@part
def is_habit(series: Struct, case: Struct, plan: Struct) -> bool:
    """Whether to let this slot pass. Doing so keeps the habit alive."""
    expected = series.forecasts[SLOW].expected
    habit, size = series.habits[SURGE if case.root > expected else DROP], abs(case.root - expected)
    habit.streak = habit.streak + 1 if habit.last == series.seen - 1 else 1
    habit.last = series.seen
    case.scheduled = _keeps_appointment(habit, case, size, plan)
    if case.scheduled:
        return True
    ample = plan.counted and case.root**2 - expected**2 > plan.ample_excess[case.metric]
    if ample or size >= habit.spike or series.seen - habit.last_spike > plan.period / 2:
        return False
    habit.last_spike = series.seen
    case.spike = habit.streak <= _LONGEST_SPIKE
    return case.spike


@hot_part
def _keeps_appointment(habit: Struct, case: Struct, size: float, plan: Struct) -> bool:
    day, needed = case.day, _APPOINTMENT_DAYS if plan.counted else _SERIES_APPOINTMENT_DAYS
    shortest = 0.0 if plan.counted else _SERIES_SHORTEST_JOB * plan.day
    days, matches, largest, oldest, today = 0, 0, 0.0, -1, False
    for k in range(min(habit.count, PRECEDENTS)):
        precedent = habit.precedents[k]
        back = int(np.floor(day - precedent.day + _PUNCTUALITY))
        lateness = day - precedent.day - back
        punctual = lateness <= _PUNCTUALITY + precedent.slots / plan.day
        if 0 <= back <= _KEPT_DAYS and punctual and precedent.slots >= shortest:
            matches += not days >> back & 1
            days |= 1 << back
            today |= back == 0
            if habit.streak <= 2 * precedent.slots + 1:
                largest = max(largest, precedent.size)
            if oldest < 0 or precedent.day < habit.precedents[oldest].day:
                oldest = k
    if matches < needed or size >= _MARGIN * largest:
        return False
    if not today:
        habit.precedents[oldest].day += np.floor(day - habit.precedents[oldest].day + _PUNCTUALITY)
    return True
