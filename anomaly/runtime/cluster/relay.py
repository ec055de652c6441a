"""Delivers the cluster's topic of alerts to the sinks that cannot take part in a Kafka transaction.

So they get only what was committed, at least once, and one that is down holds nothing else up.
"""

import hashlib
import socket
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, cast

from confluent_kafka import Consumer, KafkaException, TopicPartition

from anomaly.alerts.overview import Overview
from anomaly.runtime.cluster import wire
from anomaly.runtime.cluster.topics import Topics, client_config
from anomaly.runtime.service.pipeline import Pipeline
from anomaly.sinks.base import Target
from anomaly.sinks.delivery_thread import DeliveryThread
from anomaly.sinks.outbox import OutboxMessage

OVERVIEW = b"overview"  # the key of the messages that are no alerts

_CLOSING_SECONDS = 3


class SortedSinks(NamedTuple):
    transactional: list[Target]
    relayed: list[Target]


def sort_sinks(pipeline: Pipeline) -> SortedSinks:
    """A topic is written within the transaction if it is reached just as the input is."""
    sinks, source = SortedSinks([], []), pipeline.topic
    for target in pipeline.targets():
        is_near = (
            target.kind == "kafka"
            and target.topic.settings == source.settings
            and not set(target.topic.servers).isdisjoint(source.servers)
        )
        (sinks.transactional if is_near and target.transactions else sinks.relayed).append(target)
    return sinks


class Relay:
    """Workers that have the same sink form a group, in which one at a time delivers.

    To its delivery thread this is an outbox, whose cursor is the group's offset.
    """

    def __init__(self, target: Target, topics: Topics, session_seconds: float) -> None:
        host = "" if target.is_remote else socket.gethostname()
        digest = hashlib.sha256(ascii([host, target.identity]).encode()).hexdigest()
        self._group, self._place = f"{topics.group}.sink-{digest[:12]}", (topics.alerts, 0)
        self._topics = topics
        self.thread = DeliveryThread(str(target), self._group, self, partial(target.open, live=True))
        self._config = client_config(topics.source) | {
            "group.id": self._group,
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest",
            "isolation.level": "read_committed",
            "session.timeout.ms": round(session_seconds * 1000),
            "heartbeat.interval.ms": 500,
        }
        self._consumer: Any = None
        self._held: list[OutboxMessage] = []  # each with its offset as the key
        self._committed = -1

    def start(self) -> None:
        self._consumer = Consumer(self._config)
        if self._topics.offsets(self._group, [self._place])[self._place] < 0:  # a new sink begins from now
            end = self._topics.ends([self._place], committed=True)[self._place]
            with suppress(KafkaException):  # another worker has just done it
                self._consumer.commit(offsets=[TopicPartition(*self._place, end)], asynchronous=False)
        self._consumer.subscribe([self._topics.alerts], on_revoke=lambda *_: self._held.clear())
        self.thread.start()

    def has_delivered_all(self) -> bool:
        """Whichever worker did it."""
        delivered = self._topics.offsets(self._group, [self._place])[self._place]
        return max(delivered, 0) >= self._topics.ends([self._place])[self._place] and self.thread.is_done

    def close(self) -> None:
        self.thread.stop()
        if self.thread.join(_CLOSING_SECONDS) and self._consumer:
            self._consumer.close()

    def waiting(self, cursor: str) -> int:
        return len(self._held)

    def pending(self, cursor: str, most: int) -> list[OutboxMessage]:
        if len(self._held) >= most:
            return self._held[:most]
        for message in self._consumer.consume(most - len(self._held), 0):
            if message.error():
                continue
            if message.key() == OVERVIEW:
                self.thread.wake(cast(Overview, wire.decode(message.value())))
            else:
                self._held.append(OutboxMessage(str(message.offset()), message.value()))
        if not self._held:
            self._commit(self._consumer.position([TopicPartition(*self._place)])[0].offset)
        return self._held[:most]

    def acknowledge(self, cursor: str, last: OutboxMessage) -> None:
        del self._held[: self._held.index(last) + 1]
        self._commit(int(last.key) + 1)

    def _commit(self, offset: int) -> None:
        if offset > self._committed and self._consumer.assignment():
            with suppress(KafkaException):  # it is tried again, and at worst an alert is sent twice
                self._consumer.commit(offsets=[TopicPartition(*self._place, offset)], asynchronous=False)
                self._committed = offset
