"""Alerts to a Kafka topic, keyed by id so that the messages of one alert stay in order."""

from dataclasses import replace
from typing import Any

from anomaly.sinks.base import Sink, Target, message_key
from anomaly.sinks.formats import encode_alert

_Record = tuple[bytes, bytes, list[tuple[str, bytes]]]  # value, key and headers


class KafkaSink(Sink):
    """With a `transactional_id`, exactly once for a `read_committed` consumer; without, at least once."""

    settings = ("kafka", "transactions")

    def __init__(self, target: Target) -> None:
        from anomaly.core.producer import Producer, TransactionalProducer

        super().__init__(target)
        name = target.transactional_id
        self._transactions = TransactionalProducer(target.topic, name) if name else None
        self._producer = self._transactions or Producer(target.topic)

    @classmethod
    def checked(cls, target: Target) -> Target:
        return replace(target, place=str(target.topic))

    def resume(self, messages: list[Any]) -> int:
        bookmark = self._transactions.take_over() if self._transactions else None
        return next((count for count, each in enumerate(messages, 1) if self._bookmark(each) == bookmark), 0)

    def send(self, messages: list[Any]) -> None:
        records = list(map(self._record, messages))
        if self._transactions:
            self._transactions.commit(records, self._bookmark(messages[-1]))
            return
        for record in records:
            self._producer.send(*record)
        self._producer.confirm()

    def close(self) -> None:
        self._producer.close()

    def _bookmark(self, message: Any) -> str:
        return message_key(message)

    def _record(self, message: Any) -> _Record:
        return encode_alert(message, self._target.format), message["id"].encode(), []


class DeadLetterSink(KafkaSink):
    """Takes messages as the outbox holds them. Each goes as it came, to be mended and published again."""

    def _bookmark(self, message: Any) -> str:
        return message.key

    def _record(self, message: Any) -> _Record:
        origin = message.key.partition(" ")[0]
        return message.body, origin.encode(), [("cause", message.note.encode())]
