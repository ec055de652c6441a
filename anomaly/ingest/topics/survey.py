"""Which partitions a topic has and where they end, asked from a thread so that an outage stalls nothing."""

import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition, errors

from anomaly.core.deadline import within
from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import CONNECT_SECONDS, Topic, connect, kafka_errors

_EVERY_SECONDS = 0.25


class Survey(NamedTuple):
    """Of a topic that does not exist, no partitions."""

    asked_at: float  # time.monotonic; whatever was committed before then lies before `ends`
    topic_id: str  # differs for a topic that was deleted and made again
    starts: dict[int, int]
    ends: dict[int, int]


class Surveyor:
    def __init__(self, topic: Topic) -> None:
        self.topic = topic
        self.latest: Survey | None = None
        self.failure: AnomalyError | None = None  # of the last attempt
        self._admin: Any = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="surveyor", daemon=True)

    def start(self) -> None:
        """Returns with `latest` or `failure` set."""
        self._survey()
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(1)

    def _run(self) -> None:
        while not self._stop.wait(_EVERY_SECONDS):
            self._survey()
        self._disconnect()

    def _survey(self) -> None:
        try:
            self._admin = self._admin or connect(KafkaAdminClient, self.topic)
            with kafka_errors(self.topic):
                self.latest, self.failure = within(CONNECT_SECONDS, self._ask), None
        except AnomalyError as error:
            self.failure = error
            self._disconnect()

    def _ask(self) -> Survey:
        admin, asked_at = self._admin, time.monotonic()
        (found,) = admin.describe_topics([self.topic.name])
        error = errors.for_code(found["error_code"])
        if error not in (errors.NoError, errors.UnknownTopicOrPartitionError):
            raise error()
        places = [TopicPartition(self.topic.name, each["partition_index"]) for each in found["partitions"]]

        def offsets(which: OffsetSpec) -> dict[int, int]:
            answers = admin.list_partition_offsets(dict.fromkeys(places, which), "read_committed")
            return {place.partition: answer.offset for place, answer in answers.items()}

        return Survey(
            asked_at, str(found.get("topic_id")), offsets(OffsetSpec.EARLIEST), offsets(OffsetSpec.LATEST)
        )

    def _disconnect(self) -> None:
        admin, self._admin = self._admin, None
        if admin:
            with suppress(errors.KafkaError, OSError):
                within(CONNECT_SECONDS, admin.close)
