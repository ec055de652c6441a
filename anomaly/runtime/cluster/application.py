"""Configures Quix Streams for a worker: exactly-once processing, timeouts, and where reading starts."""

import uuid
from pathlib import Path
from typing import Any

from confluent_kafka import TopicPartition
from quixstreams.kafka import ConnectionConfig
from quixstreams.state.rocksdb import RocksDBOptions

from anomaly.runtime.cluster.quix import BatchApplication, PartitionsLostError
from anomaly.runtime.cluster.settings import ClusterSettings
from anomaly.runtime.cluster.topics import Place, Topics

# Stores are read once, when a stage is loaded, and hold data that is compressed already.
_ROCKSDB = RocksDBOptions(
    write_buffer_size=16 << 20, block_cache_size=8 << 20, compression_type="none", open_retry_backoff=1
)


class Streams(BatchApplication):
    def __init__(self, topics: Topics, settings: ClusterSettings, folder: Path, starts: list[int]) -> None:
        timeout_ms = round(settings.session_seconds * 1000)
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

    def start_of(self, partition: int) -> int:
        return self._starts[partition] if partition < len(self._starts) else 0

    def prepare(self, consumer: Any, assigned: list[TopicPartition], changelogs: list[Place]) -> None:
        # A recovery stops at the first open transaction, and would miss whatever was committed after it.
        ends = self._topics.ends(changelogs) if changelogs else {}
        while ends and any(at < ends[place] for place, at in self._topics.ends(ends, committed=True).items()):
            if self.await_stop(0.1):
                raise PartitionsLostError("stopped while waiting for another worker's transaction")
        source = self._topics.source.name
        skipping = [each for each in assigned if each.topic == source and self.start_of(each.partition)]
        for each, known in zip(skipping, consumer.committed(skipping, 30) if skipping else [], strict=True):
            if known.offset < 0:
                each.offset = self.start_of(each.partition)
