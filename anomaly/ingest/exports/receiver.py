"""A thread that empties the socket into a bounded queue, so that a busy engine loses nothing."""

import socket
import threading
import time
from collections import deque

import numpy as np

from anomaly.ingest.capture.datagrams import Datagrams
from anomaly.ingest.exports.udp import AT_ONCE, gatherer, kernel_drops

QUEUE_BYTES = 1 << 27
_TAKEN_BYTES = 1 << 22
_BYTES_EACH = 64  # a datagram's columns
_LONGEST_FLUSH_SECONDS = 1.0


class Receiver:
    def __init__(self, listener: socket.socket) -> None:
        self.heard_at = time.monotonic()
        self.overflow = 0  # datagrams that found the queue full
        self._listener = listener
        self._gather = gatherer(listener)
        self._queue: deque[Datagrams] = deque()
        self._bytes = self._rounds = self._quiet_round = self._drops = 0
        self._changed = threading.Condition()
        self._is_stopping = False
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="anomaly-udp", daemon=True)

    @property
    def queued(self) -> int:
        return self._bytes

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._is_stopping = True
        self._thread.join()

    def new_kernel_drops(self) -> int:
        before, self._drops = self._drops, kernel_drops(self._listener)
        return (self._drops - before) % (1 << 32)

    def take(self, timeout_seconds: float) -> Datagrams | None:
        """The oldest few megabytes."""
        parts, size = [], 0
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._failure, timeout_seconds)
            while self._queue and size < _TAKEN_BYTES:
                parts.append(self._queue.popleft())
                size += _weight(parts[-1])
            self._bytes -= size
        if not parts and self._failure:
            raise self._failure
        return _joined(parts) if parts else None

    def flush(self) -> None:
        """Wait until what the socket holds now is in the queue. An endless stream does not hold this up."""
        with self._changed:
            current = self._rounds + 1
            self._changed.wait_for(
                lambda: self._quiet_round > current or not self._thread.is_alive(), _LONGEST_FLUSH_SECONDS
            )

    def _run(self) -> None:
        try:
            while not self._is_stopping:
                self._put(self._gather())
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _put(self, datagrams: Datagrams | None) -> None:
        with self._changed:
            self._rounds += 1
            if datagrams is None or datagrams.size < AT_ONCE:
                self._quiet_round = self._rounds
            if datagrams is not None:
                self.heard_at = time.monotonic()
                if self._bytes + _weight(datagrams) > QUEUE_BYTES:
                    self.overflow += datagrams.size
                else:
                    self._queue.append(datagrams)
                    self._bytes += _weight(datagrams)
            self._changed.notify_all()


def _weight(datagrams: Datagrams) -> int:
    return len(datagrams.data) + _BYTES_EACH * datagrams.size


def _joined(parts: list[Datagrams]) -> Datagrams:
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0] + [len(part.data) for part in parts[:-1]])
    moved = [part._replace(offsets=part.offsets + start) for part, start in zip(parts, starts, strict=True)]
    return Datagrams(*map(np.concatenate, zip(*moved, strict=True)))
