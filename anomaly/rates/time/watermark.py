"""The watermark: the event time that every partition of the input has passed."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from anomaly.core.state import State
from anomaly.ingest.records import Batch
from anomaly.rates.time.clock import NEVER, Clock, ClockReading


@dataclass
class _Progress:
    reached_ns: int = NEVER
    settled: bool = True  # its clock is not in the middle of confirming a jump
    clock: Sequence[int] = field(default_factory=ClockReading)
    idle: bool = False
    idle_through: list[int] = field(default_factory=list)  # an offset in each partition
    # The offsets at which it reached each time that the watermark has not passed yet.
    offsets: list[int] = field(default_factory=list)
    times_ns: list[int] = field(default_factory=list)

    def reached_by(self, offset: int) -> int:
        count = bisect_right(self.offsets, offset)
        return self.times_ns[count - 1] if count else NEVER


class Watermark:
    """Each partition has its own clock, so what is late does not depend on how they are interleaved."""

    def __init__(self) -> None:
        self.time_ns = NEVER  # as of the last `advance`; it never falls
        self._partitions: dict[int, _Progress] = {}

    def expect(self, partitions: Iterable[int]) -> None:
        """These hold the watermark back from now on, even before their first record."""
        self._partitions |= {number: _Progress() for number in partitions if number not in self._partitions}

    def observe(self, partition: int, batch: Batch, reading: Sequence[int] | None = None) -> np.ndarray:
        """The partition's time as each row arrived. `reading` is the publisher's clock before this batch."""
        self.expect([partition])
        own, clock = self._partitions[partition], Clock()
        clock.reading = ClockReading(*(reading or own.clock))
        seen_ns = clock.advance(batch)
        own.clock, own.settled, own.idle = clock.reading, not clock.reading.ahead, False
        own.reached_ns = max(own.reached_ns, clock.reading.now_ns)
        return seen_ns

    def report(self, partition: int, offset: int, reached_ns: int, settled: bool) -> None:
        """In place of `observe`, for a partition that another process has read up to `offset`."""
        self.expect([partition])
        own = self._partitions[partition]
        own.settled = settled
        if reached_ns > own.reached_ns:
            own.reached_ns = reached_ns
            own.offsets.append(offset)
            own.times_ns.append(reached_ns)

    def forget(self, partition: int) -> None:
        self._partitions[partition] = _Progress()

    def set_active(self, partitions: Collection[int]) -> None:
        """The others hold nothing back until their next record."""
        for number, each in self._partitions.items():
            each.idle = number not in partitions

    def set_idle_through(self, partition: int, ends: list[int]) -> None:
        """It does not hold back what the others reached by these offsets, which stays true however old."""
        self.expect(range(len(ends)))
        self._partitions[partition].idle_through = ends

    def advance(self) -> int:
        self.time_ns = max(self.time_ns, min(map(self._allowed_by, self._partitions.values()), default=NEVER))
        for each in self._partitions.values():
            passed = bisect_right(each.times_ns, self.time_ns)
            del each.offsets[:passed], each.times_ns[:passed]
        return self.time_ns

    def reached_ns(self, partition: int) -> int:
        return self._partitions[partition].reached_ns if partition in self._partitions else NEVER

    @property
    def leading_ns(self) -> int:
        return max((each.reached_ns for each in self._partitions.values()), default=NEVER)

    @property
    def settled(self) -> bool:
        return all(each.settled for each in self._partitions.values())

    def snapshot(self) -> State:
        return {"time_ns": self.time_ns, "partitions": [[k, asdict(v)] for k, v in self._partitions.items()]}

    def restore(self, state: State) -> None:
        self.time_ns = state["time_ns"]
        self._partitions = {number: _Progress(**each) for number, each in state["partitions"]}

    def _allowed_by(self, own: _Progress) -> int:
        if own.idle:
            return self.leading_ns
        others_ns = (self._partitions[k].reached_by(end) for k, end in enumerate(own.idle_through))
        return max([own.reached_ns, *others_ns])
