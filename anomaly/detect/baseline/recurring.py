"""Excursions that keep coming back, and so are no longer news.

The seasons are too coarse for a job that runs for two minutes each night, and the peaks take days to cover
spikes that are a hundred times the noise. So each series remembers its last few alarms, and lets pass one
that is no larger and no longer than

- those that began at this time of day on several of the last eight days; or
- its usual brief spikes, once those have come too often to be taken for attacks. Waves that follow each
  other within minutes count by how long they go on, so that a pulsing attack is accepted no sooner than any.
"""

from typing import Annotated

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Array, Float32, Struct
from anomaly.detect.plan import Plan

_PAST_ALARMS = 12
_SPIKE_ALLOWANCE = 14  # severe alarms in a row that are taken for attacks; the plan says how soon it refills
_MARGIN = 1.25  # in roots of the rate
_LONGEST_SPIKE = 8  # slots
_JOB_DAYS = 3
_SERIES_JOB_DAYS = 4  # a rate series cannot show who caused a spike, so it takes longer to be believed
_PUNCTUALITY = 1 / 144  # of a day
_KEPT_DAYS = 8


class PastAlarm(Struct):
    day: float  # when it began, in local time since 1970
    size: Float32  # its greatest deviation
    slots: Float32


class AlarmHistory(Struct):
    """Times are counts of slots seen."""

    last: int  # slot that looked like an alarm
    streak: int  # such slots in a row
    last_spike: int
    spike: float  # the size up to which spikes are usual
    count: int  # of alarms, of which the last are kept in a ring
    alarms: Annotated[Array[PastAlarm], _PAST_ALARMS]


class Recurrence(Struct):
    allowance_spent: float
    histories: Annotated[Array[AlarmHistory], 2]  # of surges and of drops


@inlined
def next_past_alarm(history: AlarmHistory) -> PastAlarm:
    """For the caller to fill in, and then `remember`."""
    return history.alarms[history.count % _PAST_ALARMS]


@kernel
def remember(recurrence: Recurrence, history: AlarmHistory, severe: bool, seen: int, plan: Plan) -> None:
    pause = (next_past_alarm(history).day - history.alarms[(history.count - 1) % _PAST_ALARMS].day) * plan.day
    cost = _SPIKE_ALLOWANCE * pause / plan.accept if history.count and 0 < pause < plan.wave else 1.0
    history.count += 1
    if severe and recurrence.allowance_spent + cost <= _SPIKE_ALLOWANCE:
        recurrence.allowance_spent += cost
    elif severe:
        history.spike, history.last_spike = _MARGIN * _third_largest(history), seen


@inlined
def refill_allowance(recurrence: Recurrence, slots: int, plan: Plan) -> None:
    recurrence.allowance_spent = max(recurrence.allowance_spent - slots / plan.spike_spacing, 0.0)


@inlined
def _third_largest(history: AlarmHistory) -> float:
    first = second = third = 0.0
    for k in range(_PAST_ALARMS):
        size = history.alarms[k].size
        first, second, third = max(first, size), max(second, min(first, size)), max(third, min(second, size))
    return third


@inlined
def note_deviation(history: AlarmHistory, seen: int) -> None:
    history.streak = history.streak + 1 if history.last == seen - 1 else 1
    history.last = seen


@inlined
def is_usual_spike(history: AlarmHistory, size: float, plan: Plan) -> bool:
    """Of the deviation just noted. Only one of about their size keeps such spikes usual."""
    if size >= history.spike or history.last - history.last_spike > plan.period / 2:
        return False
    if size > history.spike / 2:
        history.last_spike = history.last
    return history.streak <= _LONGEST_SPIKE


@inlined
def is_scheduled_job(history: AlarmHistory, day: float, size: float, plan: Plan) -> bool:
    needed = _JOB_DAYS if plan.counted else _SERIES_JOB_DAYS
    days, matches, largest, oldest, today = 0, 0, 0.0, -1, False
    for k in range(min(history.count, _PAST_ALARMS)):
        past = history.alarms[k]
        back = int(np.floor(day - past.day + _PUNCTUALITY))
        lateness = day - past.day - back
        punctual = lateness <= _PUNCTUALITY + past.slots / plan.day
        if 0 <= back <= _KEPT_DAYS and punctual:
            matches += not days >> back & 1
            days |= 1 << back
            today |= back == 0
            if history.streak <= 2 * past.slots + 1:
                largest = max(largest, past.size)
            if oldest < 0 or past.day < history.alarms[oldest].day:
                oldest = k
    if matches < needed or size >= _MARGIN * largest:
        return False
    if not today:
        history.alarms[oldest].day += np.floor(day - history.alarms[oldest].day + _PUNCTUALITY)
    return True
