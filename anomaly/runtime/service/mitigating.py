"""Runs a pipeline's mitigation in a thread beside the service or the worker."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from anomaly.core.errors import AnomalyError
from anomaly.mitigation.gobgp import GoBgp
from anomaly.mitigation.mitigator import Mitigator
from anomaly.runtime.service.pipeline import Pipeline

_TURN_SECONDS = 0.25

log = logging.getLogger(__name__)


def check_mitigation(pipeline: Pipeline, connect: bool) -> None:
    assert pipeline.mitigation
    if pipeline.source.kind == "files":
        raise AnomalyError("mitigation is for live traffic, and the source is a file")
    if not pipeline.targets()[0].store:
        raise AnomalyError("mitigation keeps its record in the console's store: add a sink that ends in .db")
    daemon = GoBgp(pipeline.mitigation.gobgp)
    if connect:
        daemon.check()


class Mitigating:
    """A context manager. Of the processes that share a store, one at a time acts."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.failure: AnomalyError | None = None
        self._stop, self._thread = threading.Event(), None
        if pipeline.mitigation and (store := pipeline.targets()[0].store):
            arguments = Mitigator(pipeline.mitigation, store), Path(f"{store}.mitigation")
            self._thread = threading.Thread(target=self._run, args=arguments, name="mitigation", daemon=True)

    def __enter__(self) -> Self:
        if self._thread:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join()

    def _run(self, mitigator: Mitigator, lock_path: Path) -> None:
        import fcntl  # `anomaly check` works without it

        with lock_path.open("a") as lock:
            while not self._stop.wait(_TURN_SECONDS):
                with suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    self._attempt(mitigator.turn)
            self._attempt(mitigator.suspend)

    def _attempt(self, act: Callable[[], None]) -> None:
        try:
            act()
            self.failure = None
        except AnomalyError as error:
            if not self.failure:
                log.error(f"mitigation: {error}", extra={"event": "mitigation-failed"})
            self.failure = error
