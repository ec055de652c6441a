"""A time limit for calls into libraries that can block for ever."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from anomaly.core.units import format_duration

Result = TypeVar("Result")


def within(seconds: float, call: Callable[[], Result]) -> Result:
    """On TimeoutError the call goes on in a daemon thread: close whatever it was using.

    >>> within(5, lambda: "done")
    'done'
    """
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(seconds)
    if not outcome.done():
        raise TimeoutError(f"no answer in {format_duration(seconds)}")
    return outcome.result()
