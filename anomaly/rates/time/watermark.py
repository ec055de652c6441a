"""The watermark over several streams of records, such as the partitions of a topic."""

from collections.abc import Iterable

import numpy as np

from anomaly.core.state import State
from anomaly.ingest.records import Batch
from anomaly.rates.time.clock import NEVER, Clock, ClockReading


class Lanes:
    """Each lane has its own clock, so what is late does not depend on how the lanes are interleaved."""

    def __init__(self) -> None:
        self._clocks: dict[int, Clock] = {}
        self._reached_ns: dict[int, int] = {}
        self._idle: set[int] = set()

    def expect(self, lanes: Iterable[int]) -> None:
        """These lanes hold the watermark back from now on, even before their first record."""
        for lane in lanes:
            self._clocks.setdefault(lane, Clock())
            self._reached_ns.setdefault(lane, NEVER)

    def mark_idle(self, lane: int) -> None:
        """The lane holds nothing back until its next record."""
        self._idle.add(lane)

    def advance(self, lane: int, batch: Batch, reading: ClockReading | None = None) -> np.ndarray:
        """The lane's time as each row arrived. `reading` is the publisher's clock before this batch."""
        self.expect([lane])
        self._idle.discard(lane)
        clock = self._clocks[lane]
        if reading is not None:
            clock.reading = ClockReading(*reading)
        seen_ns = clock.advance(batch)
        self._reached_ns[lane] = max(self._reached_ns[lane], clock.reading.now_ns)
        return seen_ns

    def reached_ns(self, lane: int) -> int:
        return self._reached_ns.get(lane, NEVER)

    @property
    def leading_ns(self) -> int:
        return max(self._reached_ns.values(), default=NEVER)

    @property
    def watermark_ns(self) -> int:
        """The time that every active lane has passed."""
        active = (now_ns for lane, now_ns in self._reached_ns.items() if lane not in self._idle)
        return min(active, default=self.leading_ns)

    @property
    def settled(self) -> bool:
        """Whether no lane is in the middle of confirming a jump."""
        return not any(clock.reading.ahead for clock in self._clocks.values())

    def snapshot(self) -> State:
        lanes = [[lane, self._reached_ns[lane], *clock.reading] for lane, clock in self._clocks.items()]
        return {"lanes": lanes}

    def restore(self, state: State) -> None:
        for lane, reached_ns, *reading in state["lanes"]:
            self.expect([lane])
            self._reached_ns[lane] = reached_ns
            self._clocks[lane].reading = ClockReading(*reading)
