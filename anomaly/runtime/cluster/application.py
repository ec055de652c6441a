"""Quix Streams, set up for stages that keep their state in memory and work once a transaction.

A transaction goes through these steps:

1. Messages are gathered for `commit_every`. Nothing is produced, so a worker killed now holds nobody up.
2. Quix flushes its sinks, and ours runs the stages: they produce their output and write their state.
3. Quix produces the state to the changelogs, and commits it with the output and the input's offsets.

If anything fails, the transaction is aborted and the application is thrown away with its stages.
This is the only module that overrides Quix's private methods, which is why its version is pinned.
"""

import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from confluent_kafka import TopicPartition
from quixstreams import Application
from quixstreams.kafka import ConnectionConfig
from quixstreams.kafka.consumer import raise_for_msg_error
from quixstreams.sinks import BaseSink
from quixstreams.state.rocksdb import RocksDBOptions

from anomaly.core.errors import AnomalyError
from anomaly.runtime.cluster.settings import ClusterSettings
from anomaly.runtime.cluster.storage import PartitionStore
from anomaly.runtime.cluster.topics import Place, Topics

_TICK_SECONDS = 0.05
# Stores are read once, when a stage is loaded, and hold data that is compressed already.
_ROCKSDB = RocksDBOptions(
    write_buffer_size=16 << 20, block_cache_size=8 << 20, compression_type="none", open_retry_backoff=1
)


class PartitionsLostError(AnomalyError):
    pass


class TransactionWork(Protocol):
    def assign(self, places: list[Place]) -> None:
        """These partitions, and no stage in memory from before."""

    def gather(self, topic: str, partition: int, offset: int, key: bytes | None, value: bytes) -> None: ...

    def tick(self) -> None:
        """Called often, but never while state is being recovered."""

    def flush(self) -> None: ...


class Streams(Application):
    def __init__(self, topics: Topics, settings: ClusterSettings, folder: Path, starts: list[int]) -> None:
        timeout_ms = round(settings.session_timeout * 1000)
        super().__init__(
            ConnectionConfig.from_librdkafka_dict(topics.source.librdkafka_config(), ignore_extras=True),
            consumer_group=topics.group,
            processing_guarantee="exactly-once",
            auto_offset_reset="earliest",
            auto_create_topics=False,
            commit_interval=settings.commit_every,
            consumer_extra_config={
                "session.timeout.ms": timeout_ms,
                "heartbeat.interval.ms": min(timeout_ms // 4, 1000),
                "isolation.level": "read_committed",
                "fetch.wait.max.ms": 100,
                "fetch.queue.backoff.ms": 10,
                "queued.max.messages.kbytes": 16 << 10,
                "topic.metadata.refresh.interval.ms": 10_000,
            },
            producer_extra_config={
                "transaction.timeout.ms": timeout_ms,
                "transactional.id": f"{topics.group}-{uuid.uuid4()}",  # so that an ACL can name it by prefix
            },
            state_dir=folder,
            rocksdb_options=_ROCKSDB,
            broker_availability_timeout=0,
            loglevel=None,
        )
        self._topics, self._starts = topics, starts
        self.has_joined = False
        self._fenced: object = None
        self._work: TransactionWork

    def serve(self, work: TransactionWork) -> None:
        self._work = work
        for name in (self._topics.source.name, self._topics.sums, self._topics.findings):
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

    def start_of(self, partition: int) -> int:
        return self._starts[partition] if partition < len(self._starts) else 0

    def want_commit(self) -> None:
        """Commit even if no message has come.

        The broker refuses the transaction of a worker that has been replaced only if it holds an offset.
        """
        checkpoint = self._processing_context.checkpoint
        if checkpoint is not self._fenced:
            checkpoint.store_offset(*self._topics.fence, 0)
            self._fenced = checkpoint

    def commit_now(self) -> None:
        self._processing_context.commit_checkpoint(force=True)

    def _process_message(self, dataframe_composed: object) -> None:
        """A tick's worth. Quix would build a row and turn its whole loop for each message.

        They are polled one by one, since a rebalance may come in any poll and must find them gathered.
        """
        poll, gather, context = self._consumer.poll, self._work.gather, self._processing_context
        self._producer.poll(0)
        until = time.monotonic() + _TICK_SECONDS
        while (left := until - time.monotonic()) > 0 and not self._state_manager.recovery_required:
            if (polled := poll(left)) is None:
                return
            message: Any = raise_for_msg_error(polled)
            topic, partition, offset = message.topic(), message.partition(), message.offset()
            gather(topic, partition, offset, message.key(), message.value() or b"")
            context.checkpoint.store_offset(topic, partition, offset)

    def _tick(self) -> None:
        if not self._state_manager.recovery_required:
            self._work.tick()

    def _on_assign(self, consumer: Any, topic_partitions: list[TopicPartition]) -> None:
        changelogs = {topic.name for topic in self._topic_manager.changelog_topics_list}
        places = [(each.topic, each.partition) for each in topic_partitions]
        self._await_transactions([place for place in places if place[0] in changelogs])
        self._skip_backlog(topic_partitions)
        super()._on_assign(consumer, topic_partitions)
        self._work.assign([place for place in places if place[0] not in changelogs])
        self.has_joined = True

    def _on_revoke(self, consumer: Any, topic_partitions: list[TopicPartition]) -> None:
        """Quix would flush in a thread, which it leaves running if that takes long."""
        try:
            if not self._failed:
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
        self._work.assign([])
        super()._on_lost(consumer, topic_partitions)
        raise PartitionsLostError("this worker was unheard of for too long, and others have taken its work")

    def _setup_signal_handlers(self) -> None:
        """The worker has its own."""

    def _await_transactions(self, changelogs: list[Place]) -> None:
        """A recovery stops at the first open transaction, and would miss whatever was committed after it."""
        ends = self._topics.ends(changelogs) if changelogs else {}
        while ends and any(at < ends[place] for place, at in self._topics.ends(ends, committed=True).items()):
            if self._stop_event.wait(0.1):
                raise PartitionsLostError("stopped while waiting for another worker's transaction")

    def _skip_backlog(self, assigned: list[TopicPartition]) -> None:
        source = self._topics.source.name
        partitions = [each for each in assigned if each.topic == source and self.start_of(each.partition)]
        committed = self._consumer.committed(partitions, timeout=30) if partitions else []
        for partition, known in zip(partitions, committed, strict=True):
            if known.offset < 0:
                partition.offset = self.start_of(partition.partition)


class _BeforeCommit(BaseSink):
    def __init__(self, act: Callable[[], None]) -> None:
        super().__init__()
        self._act = act

    def add(self, *_: Any, **__: Any) -> None:
        raise AssertionError("no stream leads here")

    def flush(self) -> None:
        self._act()
