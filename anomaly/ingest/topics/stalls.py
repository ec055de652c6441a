"""Lag without progress: a broker that answers questions, but from which nothing is fetched."""

import time
from collections.abc import Mapping

from anomaly.core.errors import AnomalyError

STALLED_SECONDS = 15
_LONGEST_TURN_SECONDS = 1  # any more went on our own work, such as compiling


class Stalls:
    def __init__(self) -> None:
        self._waits: dict[int, tuple[int, float]] = {}  # by partition: its position, and the wait at it
        self._noted_at = time.monotonic()

    def note(self, waiting: Mapping[int, int]) -> None:
        """The position of each partition that has unread messages, of which none has been fetched."""
        turn, self._noted_at = min(time.monotonic() - self._noted_at, _LONGEST_TURN_SECONDS), time.monotonic()
        before = {partition: self._waits.get(partition, (-1, 0.0)) for partition in waiting}
        self._waits = {
            k: (at, before[k][1] + turn if before[k][0] == at else 0.0) for k, at in waiting.items()
        }

    def failure(self, topic: object, cause: str) -> AnomalyError | None:
        if stalled := sorted(k for k, (_, seconds) in self._waits.items() if seconds > STALLED_SECONDS):
            problem = f"{topic}: partition {stalled[0]} has unread messages, but none arrives"
            return AnomalyError(f"{problem}: {cause}" if cause else problem)
        return None
