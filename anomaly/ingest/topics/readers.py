"""The two Kafka clients behind one small interface. Partitions are assigned, never balanced by a group."""

import logging
from importlib.util import find_spec
from typing import Any, Literal, NamedTuple, Protocol

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import ClientErrors, Topic, kafka_errors, open_consumer

Client = Literal["auto", "kafka-python", "confluent-kafka"]

MOST_MESSAGES = 20_000
_FETCH_WAIT_MS = 50


class Fetched(NamedTuple):
    offsets: list[int]
    payloads: list[bytes]


class Reader(Protocol):
    """Reads committed messages only. Retries through an outage by itself."""

    errors: ClientErrors

    def assign(self, offsets: dict[int, int]) -> None:
        """Add these partitions, each from its offset."""

    def fetch(self, timeout_seconds: float) -> dict[int, Fetched]: ...

    def positions(self) -> dict[int, int]:
        """The next offset of each partition, where known. Unlike the last message's, it passes markers."""

    def set_paused(self, partition: int, paused: bool) -> None: ...

    def close(self) -> None: ...


def chosen_client(client: Client) -> Client:
    installed = find_spec("confluent_kafka") is not None
    if client == "confluent-kafka" and not installed:
        raise AnomalyError('confluent-kafka is not installed; in the checkout, run: pip install ".[cluster]"')
    return "confluent-kafka" if installed and client != "kafka-python" else "kafka-python"


def open_reader(topic: Topic, client: Client) -> Reader:
    return ConfluentReader(topic) if chosen_client(client) == "confluent-kafka" else PythonReader(topic)


class PythonReader:
    def __init__(self, topic: Topic) -> None:
        self._topic = topic
        self.errors = ClientErrors()
        self._assigned: dict[int, Any] = {}
        self._consumer = open_consumer(
            topic,
            fetch_max_wait_ms=_FETCH_WAIT_MS,
            max_poll_records=MOST_MESSAGES // 4,
            metrics_enabled=False,
        )

    def assign(self, offsets: dict[int, int]) -> None:
        from kafka import TopicPartition

        offsets = self.positions() | offsets
        self._assigned |= {partition: TopicPartition(self._topic.name, partition) for partition in offsets}
        self._consumer.assign(list(self._assigned.values()))
        for partition, offset in offsets.items():
            self._consumer.seek(self._assigned[partition], offset)

    def fetch(self, timeout_seconds: float) -> dict[int, Fetched]:
        with kafka_errors(self._topic):
            polled = self._consumer.poll(timeout_seconds * 1000)
        return {
            place.partition: Fetched([each.offset for each in found], [each.value or b"" for each in found])
            for place, found in polled.items()
        }

    def positions(self) -> dict[int, int]:
        with kafka_errors(self._topic):
            found = {number: self._consumer.position(place, 0) for number, place in self._assigned.items()}
        return {partition: offset for partition, offset in found.items() if offset is not None}

    def set_paused(self, partition: int, paused: bool) -> None:
        (self._consumer.pause if paused else self._consumer.resume)(self._assigned[partition])

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1000)


class ConfluentReader:
    def __init__(self, topic: Topic) -> None:
        import confluent_kafka

        self._topic, self._kafka = topic, confluent_kafka
        self.errors = ClientErrors()
        config: dict[str, Any] = {
            "error_cb": self.errors,
            "group.id": "anomaly",  # required, but never joined or committed to
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest",
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": _FETCH_WAIT_MS,
            "fetch.queue.backoff.ms": 10,  # the default naps for a second whenever its queue has filled
            "queued.max.messages.kbytes": 32 << 10,
            "logger": logging.getLogger("kafka.librdkafka"),
        }
        try:
            self._consumer = confluent_kafka.Consumer(config | topic.librdkafka_config())
        except confluent_kafka.KafkaException as error:
            raise AnomalyError(f"{topic}: {error.args[0].str()}") from None

    def assign(self, offsets: dict[int, int]) -> None:
        self._consumer.incremental_assign([self._place(*each) for each in offsets.items()])

    def fetch(self, timeout_seconds: float) -> dict[int, Fetched]:
        fetched: dict[int, Fetched] = {}
        last = None
        messages: list[Any] = self._consumer.consume(MOST_MESSAGES, timeout_seconds)
        for message in messages:
            if message.error():
                self._check(message.error())
                continue
            if (partition := message.partition()) != last:
                offsets, payloads = fetched.setdefault(last := partition, Fetched([], []))
            offsets.append(message.offset())
            payloads.append(message.value() or b"")
        return fetched

    def positions(self) -> dict[int, int]:
        places = self._consumer.position(self._consumer.assignment())
        return {place.partition: place.offset for place in places if place.offset >= 0}

    def set_paused(self, partition: int, paused: bool) -> None:
        (self._consumer.pause if paused else self._consumer.resume)([self._place(partition)])

    def close(self) -> None:
        self._consumer.close()

    def _place(self, *partition_and_offset: int) -> Any:
        return self._kafka.TopicPartition(self._topic.name, *partition_and_offset)

    def _check(self, error: Any) -> None:
        self.errors(error)
        if error.fatal() or error.code() == self._kafka.KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise AnomalyError(f"{self._topic}: {error.str()}")
