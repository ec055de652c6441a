"""Progress and messages on standard error, and stopping on a signal."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from anomaly.core.text import printable


def say(message: str, colour: str | None = None) -> None:
    print(
        click.style(printable(message), fg=colour) if sys.stderr.isatty() else printable(message),
        file=sys.stderr,
    )


def announce_compiling(tell: Callable[[str], None] = say, *, will_detect: bool = False) -> None:
    """Say so, once, if numba finds nothing in its cache."""
    from numba.core import event

    from anomaly.ld.core.compiled import uncached
    from anomaly.runtime.compile_ahead import compile_ahead

    def begin() -> None:
        if uncached:
            tell("Compiling, as at every start: no cache can be written. Set NUMBA_CACHE_DIR to a folder.")
        else:
            tell("Compiling for this machine. It takes about 20 seconds, and only the first time.")
            if will_detect:
                compile_ahead()

    event.register("numba:compile", _on_first_compile(begin))


def _on_first_compile(act: Callable[[], object]) -> Any:
    from numba.core import event

    class Once(event.Listener):
        has_acted = False

        def on_start(self, _: Any) -> None:
            if not self.has_acted:
                self.has_acted = True
                act()

        def on_end(self, _: Any) -> None:
            pass

    return Once()


@contextmanager
def progress_bar(measure: Callable[[], tuple[int, int | None]]) -> Iterator[Callable[[], None]]:
    """Yields a function to call now and then; `measure` gives the bytes done and in all."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from numba.core import event
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.DownloadColumn()
    with progress.Progress(
        "{task.description}",
        *columns,
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task("Reading", total=measure()[1])
        with event.install_listener(
            "numba:compile", _on_first_compile(lambda: bar.add_task("Compiling", total=None))
        ):
            yield lambda: bar.update(task, completed=measure()[0])


@contextmanager
def stop_on_signals(stop: threading.Event, service: bool = True) -> Iterator[threading.Event]:
    """Ctrl-C sets `stop`; for a `service`, so does SIGTERM. A second Ctrl-C ends the run at once."""

    def handle(*_: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL if service else previous[signal.SIGINT])
        # Setting the event takes a lock, which the interrupted code may be holding.
        threading.Thread(target=stop.set, daemon=True).start()

    numbers = [signal.SIGINT, signal.SIGTERM] if service else [signal.SIGINT]
    is_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handle) for number in numbers if is_main}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
