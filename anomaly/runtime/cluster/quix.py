"""The only module that touches private parts of Quix Streams, which is why its version is pinned.

A transaction goes through these steps:

1. Messages are gathered for `commit_every`. Nothing is produced, so a worker killed now holds nobody up.
2. Quix flushes its sinks, and ours runs the stages: they produce their output and write their state.
3. Quix produces the state to the changelogs, and commits it with the output and the input's offsets.

If anything fails, the transaction is aborted and the application is thrown away with its stages.
"""

import time
from collections.abc import Callable
from typing import Any, Protocol

from confluent_kafka import TopicPartition
from quixstreams import Application
from quixstreams.kafka.consumer import raise_for_msg_error
from quixstreams.sinks import BaseSink

from anomaly.core.errors import AnomalyError
from anomaly.runtime.cluster.storage import PartitionStore
from anomaly.runtime.cluster.topics import Place

_TICK_SECONDS = 0.05


class PartitionsLostError(AnomalyError):
    pass


class TransactionWork(Protocol):
    def assign(self, places: list[Place]) -> None:
        """These partitions, and no stage in memory from before."""

    def gather(self, topic: str, partition: int, offset: int, key: bytes | None, value: bytes) -> None: ...

    def tick(self) -> None:
        """Called often, but never while state is being recovered."""

    def flush(self) -> None: ...


class BatchApplication(Application):
    """Runs `TransactionWork` once a transaction, where Quix would run a dataframe for each message."""

    has_joined = False
    _fenced: object = None

    def serve(self, work: TransactionWork, topics: list[str], fence: Place) -> None:
        self._work, self._fence = work, fence
        self._gathered: dict[Place, int] = {}  # the last offsets, which the checkpoint has yet to be given
        for name in topics:
            self.dataframe(self.topic(name, value_deserializer="bytes")).register_store()
        self._sink_manager.register(_BeforeCommit(work.flush))
        self._dataframe_registry.register_periodic_task(self._tick)
        self.run()

    def store(self, place: Place) -> PartitionStore:
        """Good until the next commit."""
        return self._processing_context.checkpoint.get_store_transaction(*place).as_state(b"stage")

    def produce(self, topic: str, value: bytes, **more: Any) -> None:
        self._producer.produce(topic, value, **more)

    def positions(self, places: list[Place]) -> list[int]:
        """The next offsets, past the markers of transactions; negative before anything has been fetched."""
        return [each.offset for each in self._consumer.position([TopicPartition(*place) for place in places])]

    def await_stop(self, seconds: float) -> bool:
        return self._stop_event.wait(seconds)

    def prepare(self, consumer: Any, assigned: list[TopicPartition], changelogs: list[Place]) -> None:
        """Called on each assignment, before its state is recovered."""

    def want_commit(self) -> None:
        """Commit even if no message has come.

        The broker refuses the transaction of a worker that has been replaced only if it holds an offset.
        """
        checkpoint = self._processing_context.checkpoint
        if checkpoint is not self._fenced:
            checkpoint.store_offset(*self._fence, 0)
            self._fenced = checkpoint

    def commit_now(self) -> None:
        self._processing_context.commit_checkpoint(force=True)

    def _process_message(self, dataframe_composed: object) -> None:
        """A tick's worth. Quix would build a row and turn its whole loop for each message.

        They are polled one by one, since a rebalance may come in any poll and must find them gathered.
        """
        poll, gather, gathered = self._consumer.poll, self._work.gather, self._gathered
        self._producer.poll(0)
        until = time.monotonic() + _TICK_SECONDS
        while (left := until - time.monotonic()) > 0 and not self._state_manager.recovery_required:
            message: Any = poll(left)
            if message is None:
                break
            if message.error():
                raise_for_msg_error(message)
            topic, partition, offset = message.topic(), message.partition(), message.offset()
            if topic.startswith("changelog__"):  # fetched just before it was paused; a recovery seeks back
                continue
            gather(topic, partition, offset, message.key(), message.value() or b"")
            gathered[topic, partition] = offset
        self._store_offsets()

    def _store_offsets(self) -> None:
        """Before anything can commit."""
        while self._gathered:
            (topic, partition), offset = self._gathered.popitem()
            self._processing_context.checkpoint.store_offset(topic, partition, offset)

    def _tick(self) -> None:
        if not self._state_manager.recovery_required:
            self._work.tick()

    def _on_assign(self, consumer: Any, topic_partitions: list[TopicPartition]) -> None:
        changelogs = {topic.name for topic in self._topic_manager.changelog_topics_list}
        places = [(each.topic, each.partition) for each in topic_partitions]
        self.prepare(consumer, topic_partitions, [place for place in places if place[0] in changelogs])
        super()._on_assign(consumer, topic_partitions)
        self._work.assign([place for place in places if place[0] not in changelogs])
        self.has_joined = True

    def _on_revoke(self, consumer: Any, topic_partitions: list[TopicPartition]) -> None:
        """Quix would flush in a thread, which it leaves running if that takes long."""
        try:
            if not self._failed:
                self._store_offsets()
                self._work.flush()
        except BaseException:
            self.stop(fail=True)
            raise
        finally:
            self._work.assign([])
            super()._on_revoke(consumer, topic_partitions)

    def _on_lost(self, consumer: Any, topic_partitions: list[TopicPartition]) -> None:
        """Quix would go on, and might commit what it had gathered once it is a member again."""
        self.stop(fail=True)
        self._gathered.clear()
        self._work.assign([])
        super()._on_lost(consumer, topic_partitions)
        raise PartitionsLostError("this worker was unheard of for too long, and others have taken its work")

    def _setup_signal_handlers(self) -> None:
        """The worker has its own."""


class _BeforeCommit(BaseSink):
    def __init__(self, act: Callable[[], None]) -> None:
        super().__init__()
        self._act = act

    def add(self, *_: Any, **__: Any) -> None:
        raise AssertionError("no stream leads here")

    def flush(self) -> None:
        self._act()
