"""Drops far-future records from a stream, since one would make all later records late."""

import time
from dataclasses import replace

from anomaly.core.units import SECOND_NS
from anomaly.ingest.tally import Tally
from anomaly.ingest.topics.message import Message

FROM_THE_FUTURE = "record stamped in the future"
DEFAULT_FUTURE_SECONDS = 365 * 86400


def without_future(message: Message, tally: Tally, seconds: float = DEFAULT_FUTURE_SECONDS) -> Message:
    """Leaves out, and counts, what is more than `seconds` ahead of this machine's clock."""
    limit_ns = time.time_ns() + round(seconds * SECOND_NS)
    batch, clock = message.batch, message.clock
    if clock and max(clock) > limit_ns:
        message, clock = Message(batch), None
    if batch.rows.size and batch.rows.start_ns.max() > limit_ns:
        possible = batch.rows.start_ns <= limit_ns
        tally.skip(FROM_THE_FUTURE, int((~possible).sum()), "check the clocks of the exporters and this host")
        message = Message(replace(batch, rows=batch.rows.take(possible)), clock)
    return message
