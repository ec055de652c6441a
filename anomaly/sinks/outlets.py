"""Sinks as a delivery thread uses them: each says, after a crash, how much of the outbox it already has."""

from pathlib import Path

import orjson

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.kafka import Topic
from anomaly.sinks.formats import Format, encode_alert
from anomaly.sinks.lines import LinesSink
from anomaly.sinks.outbox import Letter
from anomaly.sinks.target import Target

_KafkaMessage = tuple[bytes, bytes, list[tuple[str, bytes]]]


class Outlet:
    """Connects when made, and is not used again after a failure."""

    at_once = 200

    def resume(self, letters: list[Letter]) -> int:
        """Called first: how many of these were delivered without the outbox hearing of it."""
        return 0

    def deliver(self, letters: list[Letter]) -> None:
        raise NotImplementedError

    def describe(self, overview: Overview) -> None:
        pass

    def close(self) -> None:
        pass


class LinesOutlet(Outlet):
    def __init__(self, target: Target) -> None:
        self._sink = LinesSink(target.path, target.format, append=True)

    def resume(self, letters: list[Letter]) -> int:
        return self._sink.resume(_alerts(letters))

    def deliver(self, letters: list[Letter]) -> None:
        self._sink.send(_alerts(letters))
        self._sink.sync()

    def close(self) -> None:
        self._sink.close()


class StoreOutlet(Outlet):
    """The store keeps one copy of each revision, so a message may be sent twice."""

    def __init__(self, target: Target) -> None:
        from anomaly.sinks.store import StoreSink

        self._sink = StoreSink(Path(target.place), append=True)

    def deliver(self, letters: list[Letter]) -> None:
        self._sink.send(_alerts(letters))

    def describe(self, overview: Overview) -> None:
        self._sink.describe(overview)

    def close(self) -> None:
        self._sink.close()


class WebhookOutlet(Outlet):
    at_once = 1

    def __init__(self, target: Target) -> None:
        self._target = target

    def deliver(self, letters: list[Letter]) -> None:
        from anomaly.sinks.webhook import post

        for alert in _alerts(letters):
            post(self._target, alert)


class KafkaOutlet(Outlet):
    """With a `transactional_id`, exactly once for a `read_committed` consumer; without, at least once."""

    def __init__(self, topic: Topic, transactional_id: str | None, format: Format = "native") -> None:
        from anomaly.core.producer import Producer, TransactionalProducer

        self._format = format
        self._transactions = TransactionalProducer(topic, transactional_id) if transactional_id else None
        self._producer = self._transactions or Producer(topic)

    def resume(self, letters: list[Letter]) -> int:
        bookmark = self._transactions.take_over() if self._transactions else None
        return next((count for count, letter in enumerate(letters, 1) if letter.key == bookmark), 0)

    def deliver(self, letters: list[Letter]) -> None:
        messages = [self._message(letter) for letter in letters]
        if self._transactions:
            self._transactions.commit(messages, bookmark=letters[-1].key)
            return
        for message in messages:
            self._producer.send(*message)
        self._producer.confirm()

    def close(self) -> None:
        self._producer.close()

    def _message(self, letter: Letter) -> _KafkaMessage:
        alert = orjson.loads(letter.body)
        return encode_alert(alert, self._format), alert["id"].encode(), []


class DeadLetterOutlet(KafkaOutlet):
    """The value is the message as it came, so that it can be mended and published again."""

    def _message(self, letter: Letter) -> _KafkaMessage:
        origin = letter.key.partition(" ")[0]
        return letter.body, origin.encode(), [("cause", letter.note.encode())]


def open_outlet(target: Target, transactional_id: str | None) -> Outlet:
    if target.kind == "kafka":
        return KafkaOutlet(target.topic, transactional_id, target.format)
    return {"store": StoreOutlet, "webhook": WebhookOutlet}.get(target.kind, LinesOutlet)(target)


def _alerts(letters: list[Letter]) -> list[Alert]:
    return [orjson.loads(letter.body) for letter in letters]
