"""The cluster manifest: a topic with the cluster's plan, its settings, and how far it has finished.

Of several plans the first holds, and of several settings the last, so the topic's order settles any race.
"""

import time
from typing import NamedTuple

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Producer, TopicPartition

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import REQUEST_SECONDS
from anomaly.core.state import State
from anomaly.rates.time.timing import Timing
from anomaly.runtime.cluster import wire
from anomaly.runtime.cluster.plan import ClusterPlan
from anomaly.runtime.cluster.topics import Topics, client_config

_CATCH_UP_SECONDS = 180  # a dead worker's open transaction hides what follows it until it times out


class ClusterDefinition(NamedTuple):
    plan: ClusterPlan
    identity: str  # tells this cluster's state folders from those of an earlier one of the same name
    topic_id: str
    starts: list[int]  # where to begin in each input partition, if not at its beginning


class Manifest:
    def __init__(self, topics: Topics) -> None:
        self.definition: ClusterDefinition | None = None
        self.settings: dict[str, str] | None = None  # a digest of each
        self.finished: list[int] | None = None  # the input's ends when all alerts were last closed
        self.has_committed = False
        self._topics = topics
        self._place = TopicPartition(topics.manifest, 0, OFFSET_BEGINNING)
        config = {"group.id": topics.group, "enable.auto.commit": False, "isolation.level": "read_committed"}
        self._consumer = Consumer(client_config(topics.source) | config | {"fetch.wait.max.ms": 200})
        self._consumer.assign([self._place])

    def refresh(self, timeout_seconds: float = 0) -> None:
        for message in self._consumer.consume(100, timeout_seconds):
            if not message.error():
                self._apply(wire.decode(message.value()))

    def catch_up(self) -> None:
        (end,) = self._topics.ends([(self._topics.manifest, 0)]).values()
        deadline = time.monotonic() + _CATCH_UP_SECONDS
        while max(self._consumer.position([self._place])[0].offset, 0) < end:
            if time.monotonic() > deadline:
                raise AnomalyError(f"the topic {self._topics.manifest} cannot be read to its end")
            self.refresh(0.05)

    def propose(self, **entry: object) -> None:
        """Returns with this entry, and all before it, read back."""
        errors = []
        config = {"enable.idempotence": True, "message.timeout.ms": REQUEST_SECONDS * 1000}
        producer = Producer(client_config(self._topics.source) | config)
        producer.produce(self._topics.manifest, wire.encode(entry), on_delivery=lambda e, _: errors.append(e))
        producer.flush()
        if errors[0]:
            raise KafkaException(errors[0])
        self.catch_up()

    def close(self) -> None:
        self._consumer.close()

    def _apply(self, entry: State) -> None:
        if "definition" in entry and not self.definition:
            (timing, shards, sample_grid), *others = entry["definition"]
            self.definition = ClusterDefinition(
                ClusterPlan(Timing(*timing), shards, tuple(sample_grid)), *others
            )
            self.settings = entry["first_settings"]
        self.settings = entry.get("settings", self.settings)
        self.finished = entry.get("finished", self.finished)
        self.has_committed |= "has_committed" in entry
