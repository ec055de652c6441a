"""`anomaly publish`: records onto a topic, with what a consumer needs to judge them as a replay would."""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import Topic
from anomaly.core.producer import Producer
from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Batch
from anomaly.ingest.topics.future import without_future
from anomaly.ingest.topics.message import MAX_BYTES, MAX_ROWS, Message, no_rows, pack
from anomaly.rates.time.clock import NEVER, Clock
from anomaly.runtime.service.source import RecordSource

_PATIENCE_SECONDS = 120  # with a broker that has gone away; long enough for its restart
_HEARTBEAT_SECONDS = 0.2
_TICK_SECONDS = 0.05
_LONGEST_WAIT_SECONDS = 60


class Publisher:
    """Deals batches to the partitions in turn, each with the clock's reading before it.

    `partitions` is for creating the topic. With `only`, everything goes to that partition.
    """

    def __init__(self, topic: Topic, partitions: int | None = None, only: int | None = None) -> None:
        self.records = self.messages = 0
        self._producer = Producer(topic, partitions, _PATIENCE_SECONDS)
        self.partitions = self._producer.partitions()
        if only is not None and only not in self.partitions:
            self._producer.close()
            raise AnomalyError(f"{topic} has partitions 0 to {self.partitions[-1]}, not {only}")
        self.partitions = self.partitions if only is None else [only]
        self._turns = cycle(self.partitions)
        self._clock = Clock()
        self._told = dict.fromkeys(self.partitions, NEVER)  # the time that each partition has heard of
        self._heartbeat_at = time.monotonic()
        self._last = no_rows()

    def send(self, batch: Batch) -> None:
        for at in range(0, batch.rows.size, MAX_ROWS):
            self._send(_part(batch, at, at + MAX_ROWS))
        if time.monotonic() - self._heartbeat_at >= _HEARTBEAT_SECONDS:
            self._heartbeat()

    def flush(self) -> None:
        """Returns once the broker has confirmed everything."""
        self._heartbeat()
        self._producer.confirm()

    def close(self) -> None:
        self._producer.close()

    def _send(self, batch: Batch) -> None:
        payload, size = pack(Message(batch, self._clock.reading)), batch.rows.size
        if len(payload) > MAX_BYTES and size > 1:
            pieces = len(payload) * 5 // (4 * MAX_BYTES) + 1
            for piece in range(pieces):
                if (start := piece * size // pieces) < (stop := (piece + 1) * size // pieces):
                    self._send(_part(batch, start, stop))
            return
        partition = next(self._turns)
        self._producer.send(payload, partition=partition)
        self._clock.advance(batch)
        self._told[partition], self._last = self._clock.reading.now_ns, batch
        self.records += size
        self.messages += 1

    def _heartbeat(self) -> None:
        """Tell the partitions that a second has passed, or the watermark would wait for their next turn."""
        reading = self._clock.reading
        for partition, told_ns in self._told.items():
            if told_ns // SECOND_NS < reading.now_ns // SECOND_NS:
                self._producer.send(pack(Message(no_rows(self._last.kind), reading)), partition=partition)
                self._told[partition], self._heartbeat_at = reading.now_ns, time.monotonic()


class Pacer:
    """Gives records out as their own times pass, `speed` times as fast. A long gap is cut to a minute."""

    def __init__(self, speed: float, stop: threading.Event) -> None:
        self._speed, self._stop = speed, stop
        self._clock = Clock()  # so that one wild timestamp does not set the pace
        self._now_ns = NEVER
        self._due_at = 0.0

    def pieces(self, batch: Batch) -> Iterator[Batch]:
        seen_ns = np.append(self._clock.advance(batch)[1:], self._clock.reading.now_ns)
        before_ns = np.append(self._now_ns, seen_ns[:-1])
        waits = np.where(before_ns == NEVER, 0, seen_ns - before_ns) / (SECOND_NS * self._speed)
        self._due_at = self._due_at or time.monotonic()  # the first batch may have been long in coming
        due_at = self._due_at + np.minimum(waits, _LONGEST_WAIT_SECONDS).cumsum()
        self._now_ns, self._due_at = int(seen_ns[-1]), float(due_at[-1])
        sent = 0
        while sent < batch.rows.size:
            due = int(due_at.searchsorted(time.monotonic(), "right"))
            if due > sent:
                yield _part(batch, sent, due)
                sent = due
            if sent < batch.rows.size and self._stop.wait(_TICK_SECONDS):
                return


def publish(
    source: RecordSource,
    publisher: Publisher,
    stop: threading.Event,
    speed: float | None = None,
    on_turn: Callable[[], None] = lambda: None,
) -> None:
    """Until the open source ends or `stop` is set. If it fails, what it gave before is still confirmed."""
    pacer = Pacer(speed, stop) if speed else None
    while True:
        is_last = stop.is_set() or source.has_ended
        try:
            step = source.drain(True) if is_last else source.poll(None)
        except AnomalyError:
            publisher.flush()
            raise
        for _, message in step.arrivals if step else ():
            batch = without_future(message, source.tally).batch
            for piece in pacer.pieces(batch) if pacer and batch.rows.size else [batch]:
                publisher.send(piece)
                if pacer:
                    publisher.flush()  # a wait may follow, and the other partitions should not sit it out
                on_turn()
        if not step or is_last:
            publisher.flush()
            on_turn()
        if is_last:
            return


def _part(batch: Batch, start: int, stop: int) -> Batch:
    return replace(batch, rows=batch.rows.take(slice(start, stop)))
