"""The watermark over several streams of records, such as the partitions of a topic."""

from collections.abc import Iterable

import numpy as np

from anomaly.core.state import State
from anomaly.ingest.records import Batch
from anomaly.rates.time.clock import NEVER, Clock, ClockReading


class PartitionClocks:
    """Each partition has its own clock, so what is late does not depend on how they are interleaved."""

    def __init__(self) -> None:
        self._clocks: dict[int, Clock] = {}
        self._reached_ns: dict[int, int] = {}
        self._idle: set[int] = set()

    def expect(self, partitions: Iterable[int]) -> None:
        """These partitions hold the watermark back from now on, even before their first record."""
        for partition in partitions:
            self._clocks.setdefault(partition, Clock())
            self._reached_ns.setdefault(partition, NEVER)

    def mark_idle(self, partition: int) -> None:
        """The partition holds nothing back until its next record."""
        self._idle.add(partition)

    def advance(self, partition: int, batch: Batch, reading: ClockReading | None = None) -> np.ndarray:
        """The partition's time as each row arrived. `reading` is the publisher's clock before this batch."""
        self.expect([partition])
        self._idle.discard(partition)
        clock = self._clocks[partition]
        if reading is not None:
            clock.reading = ClockReading(*reading)
        seen_ns = clock.advance(batch)
        self._reached_ns[partition] = max(self._reached_ns[partition], clock.reading.now_ns)
        return seen_ns

    def reached_ns(self, partition: int) -> int:
        return self._reached_ns.get(partition, NEVER)

    @property
    def leading_ns(self) -> int:
        return max(self._reached_ns.values(), default=NEVER)

    @property
    def watermark_ns(self) -> int:
        """The time that every active partition has passed."""
        active = (now_ns for partition, now_ns in self._reached_ns.items() if partition not in self._idle)
        return min(active, default=self.leading_ns)

    @property
    def settled(self) -> bool:
        """Whether no partition is in the middle of confirming a jump."""
        return not any(clock.reading.ahead for clock in self._clocks.values())

    def snapshot(self) -> State:
        partitions = [
            [partition, self._reached_ns[partition], *clock.reading]
            for partition, clock in self._clocks.items()
        ]
        return {"lanes": partitions}

    def restore(self, state: State) -> None:
        for partition, reached_ns, *reading in state["lanes"]:
            self.expect([partition])
            self._reached_ns[partition] = reached_ns
            self._clocks[partition].reading = ClockReading(*reading)
