"""Deletes old alerts from the store, for as long as the console runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from anomaly.core.errors import AnomalyError
from anomaly.sinks.store_alerts import forget_older
from anomaly.sinks.store_database import Database

_EVERY_SECONDS = 3600


@contextmanager
def expiring(store: Path, keep_seconds: float, say: Callable[[str], None]) -> Iterator[None]:
    stop = threading.Event()

    def expire() -> None:
        while not stop.is_set():
            try:
                with closing(Database(store)) as database, database.writing() as change:
                    if count := forget_older(change, round(max(change.at - keep_seconds * 1e6, 0))):
                        say(f"Deleted {count:,} alerts that are older than --keep.")
            except AnomalyError as error:
                say(str(error))
            stop.wait(min(keep_seconds, _EVERY_SECONDS))

    thread = threading.Thread(target=expire, name="retention", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
