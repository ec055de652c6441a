"""When to checkpoint, and doing it without holding alerts up."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from anomaly.core.state import State
from anomaly.core.structs import copied
from anomaly.runtime.service.folder import StateFolder

_WORK_PER_COST = 10
_LEAST_WORK_SECONDS = 1.0
_JOURNAL_BYTES = 256 << 20


class Checkpoints:
    """The journal already makes every step safe, so a checkpoint only shortens recovery.

    One is due when redoing the journal would take ten times as long as the last checkpoint did. That keeps
    their cost under a tenth of the engine's, however large its state.
    """

    def __init__(self, folder: StateFolder, every_seconds: float) -> None:
        self.written = 0
        self.cost_seconds = 0.0
        self.work_seconds = 0.0  # spent on the steps since the last; the service adds to it
        self._folder, self._every_seconds = folder, every_seconds
        self._began = time.monotonic()
        self._thread = ThreadPoolExecutor(1, "checkpoint")
        self._writing: Future[None] | None = None

    def is_due(self) -> bool:
        """Raises the failure of the one before, if it had one."""
        if self._writing and not self._writing.done():
            return False
        self.wait()
        since_seconds, least_seconds = time.monotonic() - self._began, _WORK_PER_COST * self.cost_seconds
        if self._folder.steps == self._folder.checkpointed or since_seconds < least_seconds:
            return False
        return (
            self.work_seconds >= max(least_seconds, _LEAST_WORK_SECONDS)
            or since_seconds >= self._every_seconds
            or self._folder.journal_bytes >= _JOURNAL_BYTES
        )

    def begin(self, snapshot: Callable[[], State]) -> None:
        """Only calling `snapshot` and copying its result hold the caller up."""
        self.wait()
        if self._folder.steps == self._folder.checkpointed:
            return
        self._began, self.work_seconds = time.monotonic(), 0.0
        self._folder.begin_journal()
        self._writing = self._thread.submit(self._write, self._folder.steps, detached(snapshot()))

    def wait(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def close(self) -> None:
        self._thread.shutdown()

    def _write(self, number: int, snapshot: State) -> None:
        self._folder.write_checkpoint(number, snapshot)
        self.cost_seconds = time.monotonic() - self._began
        self.written += 1


def detached(value: Any) -> Any:
    """A snapshot may share its arrays and lists with the engine, which goes on changing them."""
    if isinstance(value, dict):
        return {key: detached(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [detached(item) for item in value]
    return copied(value) if isinstance(value, np.ndarray) else value
