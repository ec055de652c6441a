"""A thread that delivers the outbox to one sink, so that a slow or absent sink holds nothing else up."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

import orjson

from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError
from anomaly.sinks.base import BusyError, RefusedError, Sink
from anomaly.sinks.outbox import OutboxError, OutboxMessage

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.25, 4
_PROBES, _PROBED_AMONG = 4, 10_000  # later messages that are tried after a refusal

log = logging.getLogger(__name__)


class MessageQueue(Protocol):
    """An outbox, or in a cluster a topic."""

    def pending(self, cursor: str, limit: int, /) -> list[OutboxMessage]: ...

    def waiting(self, cursor: str, /) -> int: ...

    def acknowledge(self, cursor: str, last: OutboxMessage, /) -> None: ...


class DeliveryThread:
    """`name` is for people and `cursor` for the outbox.

    With `dead_letters` it connects only for its first message, and passes messages on undecoded.
    """

    def __init__(
        self,
        name: str,
        cursor: str,
        outbox: MessageQueue,
        connect: Callable[[], Sink],
        dead_letters: bool = False,
    ) -> None:
        self.name = name
        self.failure: AnomalyError | None = None  # of the last attempt; it is tried again for ever
        self.fatal: BaseException | None = None  # what ended the thread, for its owner to raise
        self.has_worked = False
        self.delivered = self.refused = self.failures = 0
        self._cursor, self._outbox, self._connect, self._dead_letters = cursor, outbox, connect, dead_letters
        self._sink: Sink | None = None
        self._probed = 0
        self._is_hurried = False
        self._overview: Overview | None = None
        self._described: Overview | None = None
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="delivery", daemon=True)

    @property
    def waiting(self) -> int:
        return self._outbox.waiting(self._cursor)

    @property
    def is_done(self) -> bool:
        """Whether it has nothing left to deliver, and has at least tried to open its sink."""
        tried = self._dead_letters or self.has_worked or self.failure is not None
        return tried and not self.waiting and (self._described is self._overview or self.failure is not None)

    def start(self) -> None:
        self._thread.start()

    def wake(self, overview: Overview | None = None) -> None:
        if overview and not self._dead_letters:
            missed = (
                self._overview.get("silenced", [])
                if self._overview and self._described is not self._overview
                else []
            )
            self._overview = (
                {**overview, "silenced": missed[-2000:] + overview.get("silenced", [])}
                if missed
                else overview
            )
        self._woken.set()

    def hurry(self) -> None:
        """The run is ending, so nothing more is worth waiting for."""
        self._is_hurried = True

    def stop(self) -> None:
        self._stopping.set()
        self._woken.set()

    def join(self, timeout_seconds: float) -> bool:
        """Whether it has ended."""
        if self._thread.is_alive():
            self._thread.join(max(timeout_seconds, 0))
        return not self._thread.is_alive()

    def _run(self) -> None:
        pause = _FIRST_PAUSE_SECONDS
        try:
            while not self._stopping.is_set():
                self._woken.clear()
                if self._attempt():
                    pause = _FIRST_PAUSE_SECONDS
                    if not self._stopping.is_set():
                        self._woken.wait()
                else:
                    self._stopping.wait(
                        max(pause, self.failure.seconds if isinstance(self.failure, BusyError) else 0)
                    )
                    pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
        except BaseException as error:
            self.fatal = error
        finally:
            self._disconnect()

    def _attempt(self) -> bool:
        try:
            self._deliver()
        except OutboxError:
            raise
        except AnomalyError as error:
            if isinstance(error.__cause__, BrokenPipeError):
                raise error.__cause__ from None
            if self.failure is None:
                log.error(f"{error}; its messages wait in order", extra=self._fields("sink-failed"))
            self.failure = error
            self.failures += 1
            self._disconnect()
            return False
        self._note_success()
        return True

    def _deliver(self) -> None:
        if self._sink is None:
            if self._dead_letters and not self.waiting:
                return
            self._sink = self._connect()
            messages = self._outbox.pending(self._cursor, self._sink.batch_size)
            if count := self._sink.resume(self._content(messages)):
                self._outbox.acknowledge(self._cursor, messages[count - 1])
        sink = self._sink
        while not self._stopping.is_set() and (
            messages := self._outbox.pending(self._cursor, sink.batch_size)
        ):
            if sink.pause_seconds() and not self._is_hurried:
                self._stopping.wait(_FIRST_PAUSE_SECONDS)
                continue
            try:
                sink.send(self._content(messages))
                self.delivered += len(messages)
                self._outbox.acknowledge(self._cursor, messages[-1])
            except RefusedError:
                if not self._gets_past_refusal(sink):
                    raise
            self._note_success()
        if (overview := self._overview) and overview is not self._described:
            sink.describe(overview)
            self._described = overview

    def _gets_past_refusal(self, sink: Sink) -> bool:
        """A receiver that takes a later message is up, so what it refuses once more is given up."""
        waiting = self._outbox.pending(self._cursor, _PROBED_AMONG)
        for _ in range(min(_PROBES, len(waiting) - 1)):
            self._probed = self._probed % (len(waiting) - 1) + 1
            probe = self._content([waiting[self._probed]])
            if sink.takes(probe) and not self._refusal(sink, waiting[self._probed]):
                for message in waiting[: self._probed]:
                    if error := self._refusal(sink, message):
                        log.error(f"{error}; that message is given up", extra=self._fields("message-refused"))
                        self.refused += 1
                    self._outbox.acknowledge(self._cursor, message)
                self._outbox.acknowledge(self._cursor, waiting[self._probed])
                self._probed = 0
                return True
        return False

    def _refusal(self, sink: Sink, message: OutboxMessage) -> RefusedError | None:
        try:
            sink.send(self._content([message]))
        except RefusedError as error:
            return error
        self.delivered += 1
        return None

    def _content(self, messages: list[OutboxMessage]) -> list[Any]:
        return [each if self._dead_letters else orjson.loads(each.body) for each in messages]

    def _note_success(self) -> None:
        if self.failure:
            log.info(f"{self.name} takes messages again", extra=self._fields("sink-recovered"))
        self.failure, self.has_worked = None, True

    def _disconnect(self) -> None:
        sink, self._sink = self._sink, None
        if sink:
            with suppress(AnomalyError):  # whatever it had not confirmed is still in the outbox
                sink.close()

    def _fields(self, event: str) -> dict[str, str]:
        return {"event": event, "sink": self.name}
