"""A step: one thing done to the engine. The same steps always give the same alerts."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from anomaly.alerts.message import Alert
from anomaly.core.state import State, StoredFormat
from anomaly.ingest.topics.message import Message, pack, unpack
from anomaly.migrations import version_1
from anomaly.sinks.outbox import OutboxMessage

JOURNAL_STEP = StoredFormat("journal step", version_1.journal_step)


class Arrival(NamedTuple):
    partition: int
    message: Message


@dataclass
class Step:
    """It holds every decision that the wall clock had a part in, so that recovery need not make it again."""

    arrivals: list[Arrival] = field(default_factory=list)
    partitions: list[int] = field(default_factory=list)
    idle: list[int] = field(default_factory=list)  # those of `partitions` that hold nothing back
    then: Literal["go on", "flush", "finish", "rewind"] = "go on"
    profile: State | None = None  # the settings from here on
    position: State | None = None  # what the source needs to carry on after this step
    batched: bool = False  # another step follows at once, so slots may wait to be closed with others
    lateness_ns: int = 0  # from here on, unless 0
    troubles: list[Alert] = field(default_factory=list)  # messages about the input itself
    dead_letters: list[OutboxMessage] = field(default_factory=list)  # these go to the outbox, not the journal

    @property
    def records(self) -> int:
        return sum(arrival.message.batch.rows.size for arrival in self.arrivals)


def encode_step(step: Step) -> bytes:
    arrivals = [
        [partition, message.batch.rows.size, np.frombuffer(pack(message), np.uint8)]
        for partition, message in step.arrivals
    ]
    names = "partitions", "idle", "then", "profile", "position", "batched", "lateness_ns", "troubles"
    content = {name: getattr(step, name) for name in names}
    return JOURNAL_STEP.encode(content | {"arrivals": arrivals})


def decode_step(data: bytes) -> Step:
    content = JOURNAL_STEP.decode(data)
    arrivals = [
        Arrival(partition, unpack(packed.tobytes(), rows))
        for partition, rows, packed in content.pop("arrivals")
    ]
    return Step(arrivals, **content)
