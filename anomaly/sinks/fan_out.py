"""Sends a replay's alerts to several sinks, without an outbox."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Self

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError
from anomaly.sinks.base import RefusedError, Target
from anomaly.sinks.target import parse_target, with_store


class _SinkQueue:
    """A remote sink is called from a thread of its own, in order, so that the replay does not wait for it."""

    def __init__(self, target: Target) -> None:
        self.sink = target.open()
        self._thread = ThreadPoolExecutor(1, "delivery") if target.is_remote else None
        self._calls: list[Future[None]] = []
        self._failure: AnomalyError | None = None
        self._messages = self._delivered = 0

    def submit(self, call: Callable[[], None], messages: int = 0) -> None:
        self._messages += messages
        if self._thread:
            self._calls.append(self._thread.submit(self._attempt, call, messages))
        else:
            self._attempt(call, messages)

    def close(self) -> AnomalyError | None:
        try:
            for call in self._calls:
                call.result()
            self.sink.close()
        except AnomalyError as error:
            self._failure = self._failure or error
        finally:
            if self._thread:
                self._thread.shutdown(wait=False, cancel_futures=True)
        if self._thread and (lost := self._messages - self._delivered):
            return AnomalyError(f"{self._failure}; {lost} of {self._messages} messages were not delivered")
        return self._failure

    def _attempt(self, call: Callable[[], None], messages: int) -> None:
        if self._failure is None or isinstance(self._failure, RefusedError):
            try:
                call()
                self._delivered += messages
            except AnomalyError as error:
                self._failure = error


class FanOut:
    """A sink that fails gets nothing more, the others carry on, and `close` raises the failure."""

    def __init__(self, targets: Sequence[str]) -> None:
        self._queues: list[_SinkQueue] = []
        self._failures: list[AnomalyError] = []
        for target in with_store(
            list(dict.fromkeys(map(parse_target, targets)))
        ):  # before any file is touched
            try:
                self._queues.append(_SinkQueue(target))
            except AnomalyError as error:
                self._failures.append(error)
        if not self._queues:
            self.close()  # nothing is left to keep whole, so fail before the work rather than after

    def send(self, alerts: list[Alert]) -> None:
        for queue in self._queues:
            for at in range(0, len(alerts), queue.sink.batch_size):
                batch = alerts[at : at + queue.sink.batch_size]
                queue.submit(partial(queue.sink.send, batch), len(batch))

    def describe(self, overview: Overview) -> None:
        for queue in self._queues:
            queue.submit(partial(queue.sink.describe, overview))

    def close(self) -> None:
        failures = self._failures + [failure for queue in self._queues if (failure := queue.close())]
        if len(failures) == 1 and isinstance(failures[0].__cause__, BrokenPipeError):
            raise failures[0].__cause__  # as after `| head`, which deserves no message
        if failures:
            raise AnomalyError("\n".join(map(str, failures)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            self.close()
        except AnomalyError as failure:
            if error is None:
                raise
            if isinstance(error, AnomalyError):
                raise AnomalyError(f"{error}\n{failure}") from error
