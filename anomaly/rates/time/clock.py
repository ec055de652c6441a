"""Event time: how far a stream of records has come."""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Batch

NEVER = -(1 << 62)

# Records that must agree on a jump: more than the 30 flows that share one NetFlow v5 header's time.
_WITNESSES = {"packets": 32, "flows": 32, "samples": 2}


class ClockReading(NamedTuple):
    """A clock's whole state, as plain integers that fit in a message."""

    now_ns: int = NEVER
    ahead: int = 0  # how many more of the latest records were far ahead of the clock than were not
    last_ahead_ns: int = NEVER


class Clock:
    """Follows start times, never backwards. A small step counts at once; a jump, once most records agree.

    It depends on no setting, so a publisher can run one and tell consumers what a replay would have seen.
    """

    def __init__(self) -> None:
        self.reading = ClockReading()

    def advance(self, batch: Batch) -> np.ndarray:
        """The time on the clock as each row arrived."""
        seen_ns = np.empty(batch.rows.size, np.int64)
        step_ns = max(SECOND_NS, batch.step_ns)
        state = _follow(batch.rows.start_ns, step_ns, _WITNESSES[batch.kind], tuple(self.reading), seen_ns)
        self.reading = ClockReading(*state)
        return seen_ns


@kernel
def _follow(
    times_ns: np.ndarray, step_ns: int, witnesses: int, reading: tuple[int, int, int], seen_ns: np.ndarray
) -> tuple[int, int, int]:
    now_ns, ahead, last_ahead_ns = reading
    for row in range(len(times_ns)):
        seen_ns[row] = now_ns
        time_ns = times_ns[row]
        if time_ns <= now_ns + step_ns:
            now_ns = max(now_ns, time_ns)
            ahead = max(ahead - 1, 0)
            continue
        ahead += 1
        if ahead >= witnesses:
            now_ns, ahead = max(now_ns, min(time_ns, last_ahead_ns)), 0
        last_ahead_ns = time_ns
    return now_ns, ahead, last_ahead_ns
