"""Leaves out records from the future, since a few would make all later records of a stream late."""

import time
from dataclasses import replace

import numpy as np

from anomaly.core.units import DAY_SECONDS, SECOND_NS
from anomaly.ingest.records import Batch
from anomaly.ingest.tally import Tally
from anomaly.ingest.topics.message import Message

FROM_THE_FUTURE = "record stamped in the future"
DEFAULT_FUTURE_SECONDS = 365 * DAY_SECONDS
_LEAP_NS = 30 * SECOND_NS
_SAMPLES_LEAP_NS = 3600 * SECOND_NS  # a sample may be stamped with the end of its step


def without_future(
    message: Message, tally: Tally, seconds: float = DEFAULT_FUTURE_SECONDS, reached_ns: int | None = None
) -> Message:
    """Counts what is over `seconds` ahead of this machine's clock, or leaps past both that and `reached_ns`.

    So a stream may run ahead of the wall clock, as a simulation does, but only step by step.
    """
    now_ns, batch, clock = time.time_ns(), message.batch, message.clock
    limit_ns = now_ns + round(seconds * SECOND_NS)
    if reached_ns is not None:
        limit_ns = min(limit_ns, _without_a_leap(batch, max(now_ns, reached_ns)))
    if clock and max(clock) > limit_ns:
        message, clock = Message(batch), None
    if batch.rows.size and batch.rows.start_ns.max() > limit_ns:
        possible = batch.rows.start_ns <= limit_ns
        tally.skip(FROM_THE_FUTURE, int((~possible).sum()), "check the clocks of the exporters and this host")
        message = Message(replace(batch, rows=batch.rows.take(possible)), clock)
    return message


def is_stranded(reached_ns: int, batch: Batch, lateness_ns: int) -> bool:
    """Whether a clock stands in the future, where it makes the records of the present late."""
    present_ns = time.time_ns() + _leap_ns(batch)
    if reached_ns <= present_ns or not batch.rows.size:
        return False
    return bool(np.median(batch.rows.start_ns) < min(present_ns, reached_ns - lateness_ns - _leap_ns(batch)))


def _leap_ns(batch: Batch) -> int:
    return max(_SAMPLES_LEAP_NS if batch.kind == "samples" else _LEAP_NS, 2 * batch.step_ns)


def _without_a_leap(batch: Batch, since_ns: int) -> int:
    times_ns = np.append(since_ns, np.sort(batch.rows.start_ns[batch.rows.start_ns > since_ns]))
    leaps = np.flatnonzero(np.diff(times_ns) > _leap_ns(batch))
    return int(times_ns[leaps[0] if len(leaps) else -1]) + _leap_ns(batch)
