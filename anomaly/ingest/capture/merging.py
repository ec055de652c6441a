"""Several captures as one stream in time order."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from anomaly.ingest.records import Batch, Records, join_records

MAX_OPEN = 16


class Capture(NamedTuple):
    first_ns: int
    open: Callable[[], Iterator[Batch]]


class _Cursor:
    """The packets of one capture that have been read but not passed on."""

    def __init__(self, batches: Iterator[Batch]) -> None:
        self._batches = batches
        self.rows: Records | None = None
        self._order_ns: np.ndarray | None = None
        self._advance()

    @property
    def order_ns(self) -> np.ndarray:
        """Times that never decrease, so that a capture keeps its own order. They are the least still to come,
        not the greatest so far, which one wild timestamp would pin in the future."""
        assert self.rows is not None
        if self._order_ns is None:
            self._order_ns = np.minimum.accumulate(self.rows.start_ns[::-1])[::-1].copy()
        return self._order_ns

    @property
    def last_ns(self) -> int:
        assert self.rows is not None
        return int(self.rows.start_ns[-1])

    def take_all(self) -> Records:
        rows = self.rows
        assert rows is not None
        self.rows = None
        return rows

    def take_until(self, time_ns: int) -> tuple[Records, np.ndarray]:
        order_ns = self.order_ns
        count = int(np.searchsorted(order_ns, time_ns, "right"))
        rows = self.take_all()
        if count < rows.size:
            self.rows, self._order_ns = rows.take(slice(count, None)), order_ns[count:]
        return rows.take(slice(count)), order_ns[:count]

    def has_more(self) -> bool:
        if self.rows is None:
            self._advance()
        return self.rows is not None

    def _advance(self) -> None:
        self.rows = next((batch.rows for batch in self._batches if isinstance(batch.rows, Records)), None)
        self._order_ns = None


def merge_captures(captures: list[Capture]) -> Iterator[Records]:
    """A capture is opened only when its time comes, so a rotated set has one file open at a time."""
    waiting = deque(sorted(captures, key=lambda capture: capture.first_ns))
    cursors: list[_Cursor] = []
    while (cursors := [cursor for cursor in cursors if cursor.has_more()]) or waiting:
        safe_ns = min((cursor.last_ns for cursor in cursors), default=None)
        if waiting and (safe_ns is None or waiting[0].first_ns < safe_ns):
            cursors.append(_Cursor(waiting.popleft().open() if len(cursors) < MAX_OPEN else _sorted(waiting)))
        elif len(cursors) == 1:
            yield cursors[0].take_all()
        elif safe_ns is not None:
            parts, times = zip(*(cursor.take_until(safe_ns) for cursor in cursors), strict=True)
            yield join_records(parts).take(np.argsort(np.concatenate(times), kind="stable"))


def _sorted(waiting: deque[Capture]) -> Iterator[Batch]:
    """Too many overlap to hold open: read the rest one by one, and sort them on disk."""
    from anomaly.ingest.ordering import in_time_order

    captures = list(waiting)
    waiting.clear()
    return in_time_order(chain.from_iterable(capture.open() for capture in captures))
