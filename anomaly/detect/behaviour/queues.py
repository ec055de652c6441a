"""Feeds a virtual queue, and reports the conversations that filled it."""

from typing import Annotated, NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.core.intrinsics import copy_record
from anomaly.core.structs import Byte, Float32, Int32, Struct
from anomaly.detect.behaviour.references import QueuePlan
from anomaly.detect.behaviour.tables import VirtualQueue
from anomaly.rates.sums.conversations import Conversation

LOG_ROWS = 1 << 14
MOST_RECALLED = 512
_HIGHEST_BACKLOG = 2.0  # buffers
_NEXT_DAY_SECONDS = 20 * 3600


class Activity(Struct, aligned=False):
    """A conversation that counts towards an alarm. Those that filled a queue come as it overflows."""

    slot: int  # in which it is reported
    subject: Annotated[int, "u8"]  # the key of the queue's host or contact
    at: Int32
    amount: Float32
    backlog: Float32
    gap: Float32  # seconds between contacts
    quiet_seconds: Int32
    behaviour: Byte
    client: Byte  # which end of `talk`
    answered: bool
    inside: Byte  # a bit for the client, and one for the server
    talk: Conversation


ACTIVITY = Activity.dtype


class MonitorState(Struct):
    now: int
    slot: int
    alive: int  # seconds, of those in which there was input
    servers: int
    logged: int
    two_way: float  # the recent share of TCP conversations in which both ends are seen
    reported: int
    crowded: int


class Reports(NamedTuple):
    state: np.ndarray  # MonitorState[1]
    plans: np.ndarray
    at_hand: np.ndarray  # Activity[1], for the caller to describe the conversation in
    log: np.ndarray  # a ring of the latest that fed any queue
    out: np.ndarray


@kernel
def feed(queue: VirtualQueue, behaviour: int, amount: float, quiet_seconds: int, reports: Reports) -> bool:
    """Whether it is in alarm. An amount of 0 is only evidence."""
    state: MonitorState = reports.state[0]
    plan: QueuePlan = reports.plans[behaviour]
    now = state.now
    if 0 < queue.until < now:
        queue.until, queue.backlog = 0, 0.0
    backlog = max(queue.backlog - plan.service * (now - queue.fed), 0.0)
    if backlog == 0:
        queue.since = now
    backlog = max(backlog + amount, 0.0)
    queue.backlog, queue.fed = min(backlog, _HIGHEST_BACKLOG * plan.buffer), now
    is_usual = plan.recurs and not queue.until and 0 < queue.first_alarm < now - _NEXT_DAY_SECONDS
    if amount < 0 or backlog == 0 or is_usual:
        return False
    activity: Activity = reports.at_hand[0]
    activity.slot, activity.at, activity.behaviour = state.slot, now, behaviour
    activity.amount, activity.backlog = amount, backlog
    activity.quiet_seconds = max(plan.quiet_seconds, quiet_seconds)
    if backlog <= plan.buffer / (2 if queue.until else 1):
        copy_record(reports.log[state.logged % LOG_ROWS], activity)
        state.logged += 1
        return False
    if not queue.until:
        _recall(activity, np.int64(queue.since), reports)
    queue.until, queue.first_alarm = now + activity.quiet_seconds, queue.first_alarm or now
    report(reports)
    return True


@kernel
def report(reports: Reports) -> None:
    state: MonitorState = reports.state[0]
    copy_record(reports.out[state.reported], reports.at_hand[0])
    state.reported += 1


@kernel
def _recall(activity: Activity, since: int, reports: Reports) -> None:
    state: MonitorState = reports.state[0]
    end = state.reported + MOST_RECALLED
    for back in range(min(state.logged, LOG_ROWS)):
        earlier: Activity = reports.log[(state.logged - 1 - back) % LOG_ROWS]
        if earlier.at < since or state.reported == end:
            return
        if earlier.subject == activity.subject and earlier.behaviour == activity.behaviour:
            copy_record(reports.out[state.reported], earlier)
            reports.out[state.reported].slot = activity.slot
            state.reported += 1
