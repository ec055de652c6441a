"""The service's outbox, with a delivery thread for each sink."""

import hashlib
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.runtime.service.pipeline import Pipeline
from anomaly.sinks.base import message_key
from anomaly.sinks.delivery_thread import DeliveryThread
from anomaly.sinks.formats import encode_alert
from anomaly.sinks.kafka import DeadLetterSink
from anomaly.sinks.outbox import Outbox, OutboxMessage
from anomaly.sinks.sent import SentAlerts
from anomaly.sinks.target import parse_target

_DEAD_LETTER_BYTES = 256 << 20  # a topic full of the wrong thing must not fill the disk
_DEAD_LETTERS = "dead-letters"
_NEVER_WORKED_SECONDS = 5  # the patience with a sink that has not worked once, and so may be a mistake
_CLOSING_SECONDS = 3


class Delivery:
    """Nothing is sent until `start`."""

    def __init__(self, pipeline: Pipeline, outbox: Outbox, folder_name: str | None) -> None:
        self.outbox = outbox
        self.threads: list[DeliveryThread] = []
        self.dead_letters_dropped = 0
        self._state, self._folder_name = pipeline.state, folder_name
        cursors = []
        for target in pipeline.targets():
            cursors.append(cursor := hashlib.sha256(ascii(target.identity).encode()).hexdigest()[:12])
            name = self._transactional_id(cursor, target.transactions)
            sent = SentAlerts(pipeline.state / f"sent-{cursor}" if pipeline.state else None)
            connect = partial(replace(target, transactional_id=name, sent=sent).open, live=True)
            self.threads.append(DeliveryThread(self._unused(str(target)), cursor, outbox, connect))
        outbox.enrol("alerts", cursors)
        is_topic = pipeline.source.kind == "kafka"
        outbox.enrol("dead letters", [_DEAD_LETTERS] if is_topic else [])
        if is_topic:
            name = self._transactional_id(_DEAD_LETTERS, all(sink.transactions for sink in pipeline.sinks))
            target = parse_target(str(pipeline.dead_letter_topic), pipeline.kafka)
            dead = partial(DeadLetterSink, replace(target, transactional_id=name))
            self.threads.append(DeliveryThread(str(target), _DEAD_LETTERS, outbox, dead, dead_letters=True))

    def start(self) -> None:
        for thread in self.threads:
            thread.start()

    def add_alerts(self, step: int, alerts: list[Alert]) -> None:
        if alerts:
            messages = [OutboxMessage(message_key(each), encode_alert(each)) for each in alerts]
            self.outbox.add("alerts", step, messages)
            self.wake()

    def add_dead_letters(self, step: int, letters: list[OutboxMessage]) -> None:
        if letters and self.outbox.size_bytes > _DEAD_LETTER_BYTES:
            self.dead_letters_dropped += len(letters)
        elif letters:
            self.outbox.add("dead letters", step, letters)
            self.wake()

    def wake(self, overview: Overview | None = None) -> None:
        for thread in self.threads:
            thread.wake(overview)

    def check(self) -> None:
        for thread in self.threads:
            if thread.fatal:
                raise thread.fatal

    def waits(self, patience_seconds: float) -> Iterator[None]:
        """Yields now and then, until all is delivered or nothing has been for `patience_seconds`."""
        progressed_at, delivered = time.monotonic(), 0
        for thread in self.threads:
            thread.hurry()
        while busy := [thread for thread in self.threads if not thread.is_done]:
            self.check()
            if (total := sum(thread.delivered for thread in self.threads)) != delivered:
                progressed_at, delivered = time.monotonic(), total
            stalled_seconds = time.monotonic() - progressed_at
            never_worked = all(thread.failure and not thread.has_worked for thread in busy)
            if stalled_seconds > (_NEVER_WORKED_SECONDS if never_worked else patience_seconds):
                return
            time.sleep(0.02)
            yield

    def undelivered(self) -> str:
        """A line for each sink that has messages left."""
        fate = f"wait in {self._state} for the next start" if self._state else "were not delivered"
        left = ((each.failure or each.name, each.waiting) for each in self.threads)
        return "\n".join(f"{sink}; {count:,} messages {fate}" for sink, count in left if count)

    def close(self) -> None:
        for thread in self.threads:
            thread.stop()
        deadline = time.monotonic() + _CLOSING_SECONDS
        for thread in self.threads:
            thread.join(deadline - time.monotonic())

    def _transactional_id(self, cursor: str, wanted: bool) -> str | None:
        """Without a state folder there is no later run for a transaction to tell anything to."""
        return f"anomaly-{self._folder_name}-{cursor}" if wanted and self._folder_name else None

    def _unused(self, name: str) -> str:
        """Two webhooks on one host look alike, and metrics need to tell them apart."""
        alike = sum(thread.name.partition(" #")[0] == name for thread in self.threads)
        return f"{name} #{alike + 1}" if alike else name
