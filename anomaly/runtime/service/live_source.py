"""A UDP port or an interface as a source, read by a thread so that a busy engine drops nothing."""

import threading
import time
from collections import deque
from contextlib import ExitStack
from typing import Any, Protocol

from anomaly.core.state import State
from anomaly.ingest.records import Batch
from anomaly.ingest.tally import Tally
from anomaly.ingest.topics.decoding import joined
from anomaly.ingest.topics.future import without_future
from anomaly.ingest.topics.message import Message
from anomaly.runtime.engine import Engine
from anomaly.runtime.service.checkpoints import detached
from anomaly.runtime.service.source import Source
from anomaly.runtime.service.step import Arrival, Step

_TICK_SECONDS = 0.05
_QUEUED_RECORDS = 2_000_000  # beyond these the kernel drops, and counts what it dropped
_QUEUED_BATCHES = 20_000
_STEP_RECORDS = 1 << 16


class Listener(Protocol):
    tally: Tally

    def __enter__(self) -> Any: ...
    def __exit__(self, *exception: Any) -> Any: ...
    def poll(self, timeout_seconds: float) -> list[Batch]: ...
    def drain(self) -> list[Batch]: ...
    def snapshot(self) -> State: ...
    def restore(self, state: State) -> None: ...


class LiveSource(Source):
    """`journal_seconds`: how often the listener's state is journalled, if it is small and precious enough."""

    def __init__(
        self, listener: Listener, identity: str, max_future: float, journal_seconds: float = float("inf")
    ) -> None:
        super().__init__(listener.tally, identity)
        self._listener, self._max_future, self._journal_seconds = listener, max_future, journal_seconds
        self._journalled_at = -journal_seconds if journal_seconds < float("inf") else 0.0
        self._queue: deque[Batch] = deque()
        self._received = self._taken = 0
        self._wanted = threading.Lock()  # held by whoever waits for `_listening`, so that the thread yields
        self._listening = threading.Lock()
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
            time.sleep(_TICK_SECONDS)
        if not self._queue:
            if self._error:
                raise self._error
            return None
        step = self._step(_STEP_RECORDS)
        if time.monotonic() - self._journalled_at >= self._journal_seconds:
            step.position, self._journalled_at = self.full_position(), time.monotonic()
        return step

    def drain(self, finishing: bool) -> Step | None:
        self._halt()
        self._queue.extend(self._listener.poll(0) + self._listener.drain())
        step = self._step(float("inf"))
        step.position = self.full_position()
        return step

    def full_position(self) -> State:
        with self._wanted, self._listening:
            return self._position(listener=detached(self._listener.snapshot()))

    def close(self) -> None:
        self._halt()
        self._opened.close()

    @property
    def quiet_seconds(self) -> float:
        return 0 if self._queue else super().quiet_seconds

    def _step(self, most_records: float) -> Step:
        batches, first = [], self._taken
        while self._queue and self._taken - first < most_records:
            batches.append(self._queue.popleft())
            self._taken += batches[-1].rows.size
        messages = (without_future(Message(batch), self.tally, self._max_future) for batch in joined(batches))
        return Step([Arrival(0, message) for message in messages], [0])

    def _listen(self) -> None:
        try:
            while not self._stop.is_set():
                if self._received - self._taken > _QUEUED_RECORDS or len(self._queue) > _QUEUED_BATCHES:
                    time.sleep(_TICK_SECONDS)
                    continue
                with self._wanted:
                    self._listening.acquire()
                try:
                    batches = self._listener.poll(_TICK_SECONDS)
                finally:
                    self._listening.release()
                for batch in batches:
                    self._heard_at = time.monotonic()
                    self._received += batch.rows.size
                    self._queue.append(batch)
        except BaseException as error:
            self._error = error

    def _halt(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()
