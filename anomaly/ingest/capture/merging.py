"""Several captures as one stream in time order."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from anomaly.ingest.records import LATEST_NS, Batch, Records, join_records

MAX_OPEN = 16


class Capture(NamedTuple):
    first_ns: int
    open: Callable[[], Iterator[Batch]]


class _Cursor:
    """One open capture. `order_ns` belongs to the rows that have been read but not passed on."""

    _rows: Records
    order_ns: np.ndarray

    def __init__(self, batches: Iterator[Batch]) -> None:
        self._parts = (batch.rows for batch in batches if isinstance(batch.rows, Records))
        self._coming = next(self._parts, None)
        self._before_ns = 0
        self.has_ended = False
        self._advance()

    def take_until(self, time_ns: int) -> tuple[Records, np.ndarray]:
        count = int(np.searchsorted(self.order_ns, time_ns, "right"))
        taken = self._rows.take(slice(count)), self.order_ns[:count]
        self._rows, self.order_ns = self._rows.take(slice(count, None)), self.order_ns[count:]
        if not self._rows.size:
            self._advance()
        return taken

    def _advance(self) -> None:
        if self._coming is None:
            self.has_ended = True
            return
        self._rows = self._coming
        self._coming = next(self._parts, None)
        times = self._rows.start_ns
        after_ns = times[-1] if self._coming is None else self._coming.start_ns[0]
        self.order_ns = _order_of(np.concatenate([[self._before_ns], times, [after_ns]]))
        self._before_ns = times[-1]


def _order_of(times: np.ndarray) -> np.ndarray:
    """Merging keys for all but the outer two times. They never decrease, so a capture keeps its own order,
    and a wild timestamp takes a neighbour's, so it neither holds its capture back nor rushes it ahead.

    >>> _order_of(np.array([0, 10, 11, 999, 13, 14, 0, 16, 16])).tolist()
    [10, 11, 13, 13, 13, 14, 16]
    """
    before, own, after = times[:-2], times[1:-1], times[2:]
    if (before <= own).all() and (own <= after).all():
        return own
    medians = np.clip(own, np.minimum(before, after), np.maximum(before, after))
    return np.minimum.accumulate(medians[::-1])[::-1].copy()


def merge_captures(captures: list[Capture]) -> Iterator[Records]:
    """A capture is opened only when its time comes, so a rotated set has one file open at a time."""
    waiting = deque(sorted(captures, key=lambda capture: capture.first_ns))
    cursors: list[_Cursor] = []
    while (cursors := [cursor for cursor in cursors if not cursor.has_ended]) or waiting:
        safe_ns = min((int(cursor.order_ns[-1]) for cursor in cursors), default=LATEST_NS)
        if waiting and waiting[0].first_ns < safe_ns:
            cursors.append(_Cursor(waiting.popleft().open() if len(cursors) < MAX_OPEN else _sorted(waiting)))
            continue
        due = [cursor.take_until(safe_ns) for cursor in cursors if cursor.order_ns[0] <= safe_ns]
        parts, keys = zip(*due, strict=True)
        if len(parts) == 1:
            yield parts[0]
        else:
            yield join_records(parts).take(np.argsort(np.concatenate(keys), kind="stable"))


def _sorted(waiting: deque[Capture]) -> Iterator[Batch]:
    """Too many overlap to hold open: read the rest one by one, and sort them on disk."""
    from anomaly.ingest.ordering import in_time_order

    captures = list(waiting)
    waiting.clear()
    return in_time_order(chain.from_iterable(capture.open() for capture in captures))
