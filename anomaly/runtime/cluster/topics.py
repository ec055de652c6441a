"""A cluster's own topics, and what is asked of the broker about them."""

import hashlib
import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from confluent_kafka import (
    ConsumerGroupTopicPartitions,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec
from confluent_kafka.cimpl import NewPartitions, NewTopic

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import REQUEST_SECONDS, ClientErrors, Topic
from anomaly.runtime.service.pipeline import Pipeline

Place = tuple[str, int]  # a topic's name and a partition

_LONGEST_NAME = 249
# The open segment is never compacted or purged, and a recovery reads all of it.
_SMALL_SEGMENTS = {"segment.bytes": str(64 << 20), "segment.ms": str(3600 * 1000)}
_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}


def client_config(topic: Topic, errors: ClientErrors | None = None) -> dict[str, Any]:
    reporting = {"logger": logging.getLogger("kafka.librdkafka"), "error_cb": errors or ClientErrors()}
    return topic.librdkafka_config() | reporting


@contextmanager
def broker_errors(topic: Topic) -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        raise AnomalyError(f"{topic}: {error.args[0].str()}") from error


class Topics:
    """input -> sums (a partition for each shard) -> findings -> the sinks' topics, and alerts."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.source = pipeline.topic
        self.group = pipeline.cluster.name or _derived_name(pipeline)
        self.manifest, self.sums, self.findings, self.alerts = (
            f"{self.group}.{use}" for use in ("charter", "sums", "findings", "alerts")
        )
        self.fence = self.manifest, 0  # every transaction commits an offset for this, which means nothing
        if len(self.changelog(self.source.name)) > _LONGEST_NAME:
            raise AnomalyError(f"{self.source}: the name is too long to derive a changelog topic's from")
        self.errors = ClientErrors()
        with broker_errors(self.source):
            self._admin = AdminClient(client_config(self.source, self.errors))

    def poll_errors(self) -> None:
        self._admin.poll(0)

    def changelog(self, name: str) -> str:
        """As Quix Streams names it."""
        return f"changelog__{self.group}--{name}--default"

    def partitions(self, name: str) -> int:
        """Looked up among all topics, since asking for one by name may create it."""
        found = self._admin.list_topics(timeout=REQUEST_SECONDS).topics.get(name)
        return len(found.partitions) if found else 0

    def create_manifest(self) -> None:
        self._create({self.manifest: (1, _FOR_EVER)})

    def create_stages(self, shards: int) -> int:
        """In one request, where Quix would take a second for each. Gives the input's partitions."""
        partitions = self.partitions(self.source.name)
        wanted = {self.alerts: (1, {"cleanup.policy": "delete"})}
        wanted |= {self.sums: (shards, _FOR_EVER | _SMALL_SEGMENTS)}
        wanted |= {self.findings: (1, _FOR_EVER | _SMALL_SEGMENTS)}
        for name, count in ((self.source.name, partitions), (self.sums, shards), (self.findings, 1)):
            wanted[self.changelog(name)] = count, {"cleanup.policy": "compact"} | _SMALL_SEGMENTS
        self._create(wanted)
        if 0 < self.partitions(changelog := self.changelog(self.source.name)) < partitions:
            added = self._admin.create_partitions([NewPartitions(changelog, partitions)])
            _wait(added, unless=KafkaError.INVALID_PARTITIONS)
        return partitions

    def ends(self, places: Iterable[Place], committed: bool = False) -> dict[Place, int]:
        """With `committed`, a partition ends where its first open transaction begins."""
        asked = {TopicPartition(*place): OffsetSpec.latest() for place in places}
        level = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
        answers = self._admin.list_offsets(asked, isolation_level=level, request_timeout=REQUEST_SECONDS)
        return {(place.topic, place.partition): answer.result().offset for place, answer in answers.items()}

    def offsets(self, group: str, places: Iterable[Place]) -> dict[Place, int]:
        """Negative where the group has committed none."""
        asked = ConsumerGroupTopicPartitions(group, [TopicPartition(*place) for place in places])
        answer = self._admin.list_consumer_group_offsets([asked], request_timeout=REQUEST_SECONDS)[group]
        return {(place.topic, place.partition): place.offset for place in answer.result().topic_partitions}

    def has_workers(self) -> bool:
        answer = self._admin.describe_consumer_groups([self.group], request_timeout=REQUEST_SECONDS)
        return bool(answer[self.group].result().members)

    def has_offsets(self) -> bool:
        """Whether the broker remembers any transaction of the cluster."""
        return self.offsets(self.group, [self.fence])[self.fence] >= 0

    def purge(self, places: list[Place]) -> None:
        """Delete what the next stage has taken in, which its state now holds."""
        offsets = self.offsets(self.group, places) if places else {}
        if done := [TopicPartition(*place, offset) for place, offset in offsets.items() if offset > 0]:
            for answer in self._admin.delete_records(done, request_timeout=REQUEST_SECONDS).values():
                answer.result()

    def _create(self, wanted: Mapping[str, tuple[int, dict[str, str]]]) -> None:
        """Each with as many replicas as the input has."""
        existing = self._admin.list_topics(timeout=REQUEST_SECONDS).topics
        if self.source.name not in existing:
            raise AnomalyError(f"{self.source}: there is no such topic")
        replicas = len(existing[self.source.name].partitions[0].replicas)
        missing = [
            NewTopic(name, count, replicas, config=config)
            for name, (count, config) in wanted.items()
            if name not in existing
        ]
        if missing:
            _wait(self._admin.create_topics(missing), unless=KafkaError.TOPIC_ALREADY_EXISTS)
        self._await_leaders([(name, k) for name, (count, _) in wanted.items() for k in range(count)])

    def _await_leaders(self, places: list[Place]) -> None:
        """Brokers take up a new partition a moment after it is made."""
        deadline = time.monotonic() + REQUEST_SECONDS
        while time.monotonic() < deadline:
            with suppress(KafkaException):
                known = {name: self.partitions(name) for name in {name for name, _ in places}}
                if all(known.values()):
                    self.ends(place for place in places if place[1] < known[place[0]])
                    return
            time.sleep(0.1)


def _wait(answers: Mapping[str, Any], unless: int) -> None:
    """`unless` is the error which means that another worker was first."""
    for answer in answers.values():
        try:
            answer.result()
        except KafkaException as error:
            if error.args[0].code() != unless:
                raise


def _derived_name(pipeline: Pipeline) -> str:
    """Of the topics' names alone: brokers go by several names, and files differ from machine to machine."""
    outputs = sorted(target.topic.name for target in pipeline.targets() if target.kind == "kafka")
    digest = hashlib.sha256(" ".join([pipeline.topic.name, *outputs]).encode()).hexdigest()
    return f"anomaly.{pipeline.topic.name[:40]}.{digest[:8]}"
