"""Stopping in good order on a signal."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """SIGTERM or Ctrl-C sets the event. A second Ctrl-C ends the process at once, which is safe too."""
    stop = threading.Event()

    def handle(*_: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        # Setting the event takes a lock, which the interrupted code may be holding.
        threading.Thread(target=stop.set, daemon=True).start()

    previous = {number: signal.signal(number, handle) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
