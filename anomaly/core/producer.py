"""Writing to a Kafka topic with kafka-python, every message confirmed."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.errors import AuthorizationError, KafkaError, KafkaTimeoutError

from anomaly.core.deadline import within
from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import REQUEST_SECONDS, Topic, connect, ensure_topic, kafka_errors

_UNCONFIRMED = 64  # messages of up to 1 MB each
_TRANSACTION_SECONDS = 30  # how long one that a crash left open can hold up the topic's readers

Headers = Sequence[tuple[str, bytes]]


class Producer:
    """Idempotent, so its own retries make no doubles. It gives up on a message after `patience_seconds`."""

    def __init__(
        self,
        topic: Topic,
        partitions: int | None = None,
        patience_seconds: float = REQUEST_SECONDS + 1,
        **config: Any,
    ) -> None:
        self.topic = topic
        self._patience_seconds = patience_seconds
        self._unconfirmed: deque[Any] = deque()
        ensure_topic(topic, partitions)
        self._client = connect(
            KafkaProducer,
            topic,
            enable_idempotence=True,
            acks="all",
            max_block_ms=REQUEST_SECONDS * 1000,
            delivery_timeout_ms=round(patience_seconds * 1000),
            metrics_enabled=False,
            **config,
        )

    def partitions(self) -> list[int]:
        with kafka_errors(self.topic):
            return sorted(self._client.partitions_for(self.topic.name))

    def send(
        self, value: bytes, key: bytes | None = None, headers: Headers = (), partition: int | None = None
    ) -> None:
        self.confirm(leave=_UNCONFIRMED)
        with kafka_errors(self.topic):
            self._unconfirmed.append(self._client.send(self.topic.name, value, key, list(headers), partition))

    def confirm(self, leave: int = 0) -> None:
        """Wait until the broker has acknowledged all but the last `leave` messages."""
        with kafka_errors(self.topic):
            while self._unconfirmed and (len(self._unconfirmed) > leave or self._unconfirmed[0].is_done):
                self._unconfirmed.popleft().get(self._patience_seconds + 1)

    def close(self) -> None:
        """Whatever `confirm` has not waited for may be lost."""
        for timeout in (1, 0):  # a flush that times out raises before anything is closed
            with suppress(KafkaError):
                self._client.close(timeout=timeout)


class TransactionalProducer(Producer):
    """Each transaction also commits a bookmark, so that a successor can tell which was the last to commit.

    The bookmark is the metadata of an offset, under a consumer group of the same name as the producer.
    """

    def __init__(self, topic: Topic, name: str) -> None:
        super().__init__(topic, transactional_id=name, transaction_timeout_ms=_TRANSACTION_SECONDS * 1000)
        self._name = name
        self._place = TopicPartition(topic.name, 0)

    def take_over(self) -> str | None:
        """Fence earlier producers of this name, settle what they left open, and give their last bookmark."""
        with kafka_errors(self.topic):
            try:
                self._client.init_transactions()
            except (KafkaTimeoutError, AuthorizationError) as error:
                hint = "if this broker offers none, set `transactions = false` on the sink"
                raise AnomalyError(f"{self.topic}: cannot begin transactions ({error}); {hint}") from None
            with connect(KafkaConsumer, self.topic, group_id=self._name, enable_auto_commit=False) as reader:
                found = reader.committed(self._place, metadata=True, timeout_ms=REQUEST_SECONDS * 1000)
        return found.metadata if found else None

    def commit(self, messages: Sequence[tuple[bytes, bytes, Headers]], bookmark: str) -> None:
        """All of these (value, key, headers) or none. After a failure, only a successor can tell which."""

        def transact() -> None:
            self._client.begin_transaction()
            for message in messages:
                self.send(*message)
            self._client.send_offsets_to_transaction(
                {self._place: OffsetAndMetadata(0, bookmark, -1)}, self._name
            )
            self.confirm()
            self._client.commit_transaction()

        with kafka_errors(self.topic):
            within(self._patience_seconds, transact)
