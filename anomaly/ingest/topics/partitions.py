"""A topic as one queue for each partition, so that the caller chooses which to read next."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import Topic
from anomaly.core.state import State
from anomaly.ingest.tally import Tally
from anomaly.ingest.topics.message import is_record_batch
from anomaly.ingest.topics.readers import MOST_MESSAGES, Client, Fetched, Reader, open_reader
from anomaly.ingest.topics.stalls import Stalls
from anomaly.ingest.topics.survey import Survey, Surveyor

EXPIRED = "message deleted by the broker before it was read"

# Over all partitions. Pausing makes the client throw away what it has fetched, so it is for one that runs
# ahead with twice its share.
_QUEUED_BYTES = 96 << 20
_LEAST_QUEUE_BYTES = 2 << 20
_BATCHES_A_TURN, _BATCH_BYTES_A_TURN, _TEXT_BYTES_A_TURN = 64, 64 << 10, 16 << 20


class FetchedPiece(NamedTuple):
    fetched: Fetched
    size: int
    effort: float  # the share of one turn that it takes; turns are short, so that partitions keep in step


@dataclass
class PartitionQueue:
    offset: int  # of the first message not yet taken
    fetched_until: int
    messages: deque[FetchedPiece] = field(default_factory=deque)
    size: int = 0
    paused: bool = False


class Partitions:
    """Partitions that appear later are read from their start. Nothing happens until `surveyor.start()`."""

    def __init__(self, topic: Topic, client: Client, tally: Tally, skips_backlog: bool = False) -> None:
        self.queues: dict[int, PartitionQueue] = {}
        self.surveyor = Surveyor(topic)
        self.survey: Survey | None = None  # the one that `queues` has been brought up to
        self._client, self._tally, self._skips_backlog = client, tally, skips_backlog
        self._reader: Reader | None = None
        self._saved: dict[int, int] = {}
        self._topic_id: str | None = None
        self._stalls = Stalls()

    @property
    def failure(self) -> AnomalyError | None:
        return self._stalls.failure(self.surveyor.topic, self._reader.errors.last if self._reader else "")

    def snapshot(self) -> State:
        offsets = self._saved | {partition: queue.offset for partition, queue in self.queues.items()}
        return {"topic_id": self._topic_id, "offsets": [list(each) for each in offsets.items()]}

    def restore(self, state: State) -> None:
        self._topic_id, self._saved = state["topic_id"], dict(state["offsets"])
        self._skips_backlog &= not self._saved

    def unread(self, partition: int) -> int:
        """As of the last survey; markers of transactions count until they are passed."""
        queue, ends = self.queues[partition], self.survey.ends if self.survey else {}
        return max(ends.get(partition, 0) - queue.offset, len(queue.messages))

    def fetch(self, timeout_seconds: float) -> None:
        """With no timeout the caller has messages to go on with, so more are fetched only if they fit."""
        if self.surveyor.latest and self.surveyor.latest is not self.survey:
            self._adopt(self.surveyor.latest)
        if not self._reader:
            time.sleep(timeout_seconds)
            return
        if not timeout_seconds and sum(queue.size for queue in self.queues.values()) >= _QUEUED_BYTES:
            return
        arrived = self._reader.fetch(timeout_seconds)
        for partition, fetched in arrived.items():
            self._enqueue(partition, fetched)
        if any(self.unread(partition) and not queue.messages for partition, queue in self.queues.items()):
            for partition, position in self._reader.positions().items():
                if not (queue := self.queues[partition]).messages:
                    queue.offset = queue.fetched_until = max(queue.offset, position)
        self._throttle(self._reader)
        empty = (k for k, queue in self.queues.items() if not (queue.messages or self.surveyor.failure))
        self._stalls.note({k: self.queues[k].offset for k in empty if self.unread(k)})

    def peek(self, partition: int) -> Fetched:
        """The very object that `take` will give next, from a queue that is not empty."""
        queue = self.queues[partition]
        if queue.messages[0].effort < 1:
            turn, size, effort = Fetched([], []), 0, 0.0
            while queue.messages and effort < 1:
                piece = queue.messages.popleft()
                turn.offsets.extend(piece.fetched.offsets)
                turn.payloads.extend(piece.fetched.payloads)
                size, effort = size + piece.size, effort + piece.effort
            queue.messages.appendleft(FetchedPiece(turn, size, 1))
        return queue.messages[0].fetched

    def take(self, partition: int) -> Fetched:
        queue, taken = self.queues[partition], self.peek(partition)
        queue.size -= queue.messages.popleft().size
        queue.offset = taken.offsets[-1] + 1
        return taken

    def close(self) -> None:
        self.surveyor.stop()
        if self._reader:
            self._reader.close()

    def _adopt(self, survey: Survey) -> None:
        if survey.ends and survey.topic_id != self._topic_id:
            self._start_over(survey.topic_id)
        new = {
            partition: self._first_offset(partition, survey) for partition in survey.ends.keys() - self.queues
        }
        if new:
            try:
                self._reader = self._reader or open_reader(self.surveyor.topic, self._client)
            except AnomalyError:
                if not self.surveyor.failure:
                    raise
                return  # the broker has just gone away; try again when it is back
            self._reader.assign(new)
            self.queues |= {partition: PartitionQueue(offset, offset) for partition, offset in new.items()}
        self.survey, self._skips_backlog = survey, False

    def _start_over(self, topic_id: str) -> None:
        if self._saved or self.queues:
            self._tally.warn(
                "this is not the topic of that name that was read before; reading it from its start"
            )
        if self._reader:
            self._reader.close()
        self._topic_id, self._saved, self.queues, self._reader = topic_id, {}, {}, None

    def _first_offset(self, partition: int, survey: Survey) -> int:
        start, end = survey.starts[partition], survey.ends[partition]
        offset = self._saved.get(partition, end if self._skips_backlog else start)
        if offset > end:
            self._tally.warn(f"partition {partition} is shorter than it was; reading it from its start")
            return start
        self._tally.skip(EXPIRED, start - offset, f"partition {partition}")
        return max(offset, start)

    def _enqueue(self, partition: int, fetched: Fetched) -> None:
        queue = self.queues[partition]
        if self.surveyor.latest:
            deleted_until = min(self.surveyor.latest.starts.get(partition, 0), fetched.offsets[0])
            self._tally.skip(EXPIRED, deleted_until - queue.fetched_until, f"partition {partition}")
        queue.fetched_until = fetched.offsets[-1] + 1
        for piece in _pieces(fetched):
            queue.messages.append(piece)
            queue.size += piece.size

    def _throttle(self, reader: Reader) -> None:
        limit = max(2 * _QUEUED_BYTES // len(self.queues), _LEAST_QUEUE_BYTES)
        for partition, queue in self.queues.items():
            paused = queue.size > (limit // 2 if queue.paused else limit)
            if paused != queue.paused:
                reader.set_paused(partition, paused)
                queue.paused = paused


def _pieces(fetched: Fetched) -> Iterator[FetchedPiece]:
    if not is_record_batch(fetched.payloads[0]):
        size = sum(map(len, fetched.payloads))
        yield FetchedPiece(
            fetched, size, max(len(fetched.offsets) / MOST_MESSAGES, size / _TEXT_BYTES_A_TURN)
        )
        return
    for offset, payload in zip(*fetched, strict=True):
        effort = max(1 / _BATCHES_A_TURN, len(payload) / _BATCH_BYTES_A_TURN)
        yield FetchedPiece(Fetched([offset], [payload]), len(payload), effort)
