"""Reading on one core while what was read is worked on with another."""

import queue
import threading
from collections.abc import Generator, Iterable
from contextlib import suppress
from typing import TypeVar

Item = TypeVar("Item")

_AHEAD = 4
_PATIENCE_SECONDS = 0.1


def read_ahead(items: Iterable[Item], stop: threading.Event | None = None) -> Generator[Item, None, None]:
    """`items`, produced in a thread. Ends once `stop` is set, even if the producer is blocked on a pipe."""
    ready: queue.Queue[tuple[Item] | BaseException | None] = queue.Queue(_AHEAD)
    abandoned = threading.Event()

    def offer(message: tuple[Item] | BaseException | None) -> bool:
        while not abandoned.is_set():
            with suppress(queue.Full):
                ready.put(message, timeout=_PATIENCE_SECONDS)
                return True
        return False

    def produce() -> None:
        try:
            if all(offer((item,)) for item in items):
                offer(None)
        except BaseException as error:
            offer(error)

    threading.Thread(target=produce, name="reader", daemon=True).start()
    try:
        while not (stop and stop.is_set()):
            try:
                message = ready.get(timeout=_PATIENCE_SECONDS)
            except queue.Empty:
                continue
            if message is None:
                return
            if isinstance(message, BaseException):
                raise message
            yield message[0]
    finally:
        abandoned.set()
