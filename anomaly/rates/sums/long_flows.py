"""Flows that span too many slots to be booked on arrival. They are booked as those slots close."""

import numpy as np

from anomaly.core.state import State
from anomaly.core.units import DAY_NS
from anomaly.ingest.records import Records, blank_records, join_records, restored_records
from anomaly.rates.sums.booking import CHUNK_SHARES

EAGER_SLOTS = 32
MAX_FLOWS = 1_000_000
LONGEST_NS = 31 * DAY_NS
_PIECE_CELLS = 1 << 17


class LongFlows:
    def __init__(self) -> None:
        self._records = blank_records(0)
        self._next = np.zeros(0, np.int64)  # the first slot of each that is not booked yet
        self._last = np.zeros(0, np.int64)

    def add(self, records: Records, first: np.ndarray, last: np.ndarray) -> int:
        """The number that were refused."""
        rows = np.flatnonzero(records.end_ns - records.start_ns <= LONGEST_NS)[: MAX_FLOWS - len(self._next)]
        self._records = join_records([self._records, records.take(rows)])
        self._next = np.concatenate([self._next, first[rows]])
        self._last = np.concatenate([self._last, last[rows]])
        return records.size - len(rows)

    def last_slots(self) -> np.ndarray:
        return self._last

    def next_piece(self, until: int) -> tuple[Records, np.ndarray, np.ndarray, int] | None:
        """Flows with the first and last slot to book now, and the slot before which all is then booked."""
        waiting = int(np.count_nonzero(self._next < until))
        if not waiting:
            return None
        stop = min(until, int(self._next.min()) + min(max(_PIECE_CELLS // waiting, 1), CHUNK_SHARES))
        rows = np.flatnonzero(self._next < stop)
        piece = self._records.take(rows), self._next[rows], np.minimum(self._last[rows], stop - 1), stop
        self._next[rows] = stop
        going_on = self._last >= self._next
        if not going_on.all():
            self._records = self._records.take(going_on)
            self._next, self._last = self._next[going_on], self._last[going_on]
        return piece

    def snapshot(self) -> State:
        return {"records": self._records._asdict(), "next": self._next.copy(), "last": self._last}

    def restore(self, state: State) -> None:
        self._records = restored_records(state["records"])
        self._next, self._last = state["next"].copy(), state["last"]
