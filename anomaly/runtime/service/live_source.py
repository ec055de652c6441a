"""A UDP port or an interface as a source, read by a thread so that a busy engine drops nothing."""

import threading
import time
from collections import deque
from contextlib import ExitStack
from typing import Any, NamedTuple, Protocol

from anomaly.core.state import State
from anomaly.ingest.records import Batch
from anomaly.ingest.tally import Tally
from anomaly.ingest.topics.decoding import joined
from anomaly.ingest.topics.future import without_future
from anomaly.ingest.topics.message import Message
from anomaly.runtime.engine import Engine
from anomaly.runtime.service.checkpoints import detached
from anomaly.runtime.service.source import RecordSource
from anomaly.runtime.service.step import Arrival, Step

_TICK_SECONDS = 0.05
_QUEUED_RECORDS = 2_000_000  # beyond these the listener drops, and counts what it dropped
_QUEUED_POLLS = 20_000
_STEP_RECORDS = 1 << 16
_FLOW_TABLE_SECONDS = 30
_TEMPLATES_SECONDS = 2
_LONGEST_HOLD_SECONDS = 30


class Listener(Protocol):
    tally: Tally

    def __enter__(self) -> Any: ...
    def __exit__(self, *exception: Any) -> Any: ...
    def poll(self, timeout_seconds: float) -> list[Batch]: ...
    def drain(self) -> list[Batch]: ...
    def snapshot(self) -> State: ...
    def restore(self, state: State) -> None: ...


class ReceivedBatches(NamedTuple):
    batches: list[Batch]
    position: State | None  # the listener just after it gave them


class LiveSource(RecordSource):
    """The listener's state is saved only now and then, which suits a capture's large table of flows."""

    def __init__(self, listener: Listener, identity: str, max_future: float, sources: int = 1) -> None:
        super().__init__(listener.tally, identity)
        self._listener, self._max_future = listener, max_future
        self._saved_at, self._wait_seconds = time.monotonic(), _TICK_SECONDS / sources
        self._reached_ns = 0
        self._queue: deque[ReceivedBatches] = deque()
        self._received = self._taken = 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="listener", daemon=True)
        self._error: BaseException | None = None
        self._opened = ExitStack()

    def open(self, position: State | None) -> None:
        if position:
            self._listener.restore(position["listener"])
        self._opened.enter_context(self._listener)
        self._heard_at = time.monotonic()
        self._thread.start()

    def poll(self, engine: Engine | None) -> Step | None:
        if self._received - self._taken < _STEP_RECORDS:
            time.sleep(self._wait_seconds)
        if self._queue:
            return self._step(_STEP_RECORDS)
        if self._error:
            raise self._error
        return None

    def drain(self, finishing: bool) -> Step | None:
        self._halt()
        self._keep(self._listener.poll(0) + self._listener.drain(), save=True)
        return self._step(float("inf"))

    def close(self) -> None:
        self._halt()
        self._opened.close()

    @property
    def quiet_seconds(self) -> float:
        return 0 if self._received > self._taken else super().quiet_seconds

    def _is_worth_saving(self, batches: list[Batch]) -> bool:
        return bool(batches) and time.monotonic() - self._saved_at >= _FLOW_TABLE_SECONDS

    def _step(self, most_records: float) -> Step:
        batches, position, first = [], None, self._taken
        while self._queue and self._taken - first < most_records:
            received = self._queue.popleft()
            batches += received.batches
            position = received.position or position
            self._taken += sum(batch.rows.size for batch in received.batches)
        arrivals = []
        for batch in joined(batches):
            message = without_future(Message(batch), self.tally, self._max_future, self._reached_ns)
            self._reached_ns = int(message.batch.rows.start_ns.max(initial=self._reached_ns))
            arrivals.append(Arrival(0, message))
        return Step(arrivals, [0], position=position)

    def _listen(self) -> None:
        try:
            while not self._stop.is_set():
                if self._received - self._taken > _QUEUED_RECORDS or len(self._queue) > _QUEUED_POLLS:
                    time.sleep(_TICK_SECONDS)
                    continue
                batches = self._listener.poll(_TICK_SECONDS)
                self._keep(batches, self._is_worth_saving(batches))
        except BaseException as error:
            self._error = error

    def _keep(self, batches: list[Batch], save: bool) -> None:
        position = None
        if save:
            position = self._position(listener=detached(self._listener.snapshot()))
            self._saved_at = time.monotonic()
        if batches:
            self._heard_at = time.monotonic()
            self._received += sum(batch.rows.size for batch in batches)
        if batches or save:
            self._queue.append(ReceivedBatches(batches, position))

    def _halt(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()


class CollectorSource(LiveSource):
    """A collector holds records back, and has templates that some exporters repeat only twice an hour."""

    _listener: Any

    @property
    def quiet_seconds(self) -> float:
        """Datagrams count as activity, unless no records have come of them for long."""
        without_records = super().quiet_seconds
        return max(min(without_records, self._listener.idle_seconds), without_records - _LONGEST_HOLD_SECONDS)

    def _is_worth_saving(self, batches: list[Batch]) -> bool:
        """Always with records: an older state still holds them, and after a crash would give them again."""
        unsaved_seconds = time.monotonic() - self._saved_at
        has_changes = self._listener.idle_seconds < unsaved_seconds
        return bool(batches) or (has_changes and unsaved_seconds >= _TEMPLATES_SECONDS)
