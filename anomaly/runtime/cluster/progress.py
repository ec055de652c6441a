"""A shard's watermark, from what the input partitions have told it."""

from bisect import bisect_right
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from anomaly.core.state import State
from anomaly.rates.time.clock import NEVER
from anomaly.runtime.cluster.inactivity import Inactivity, common_inactivity, stored_inactivity


class Position(NamedTuple):
    """Where a partition stands, once the sums that came with this have been added."""

    partition: int
    partitions: int
    offset: int  # of the next message
    reached_ns: int
    settled: bool  # its clock is not in the middle of a jump
    inactivity: Inactivity | None


@dataclass
class _Heard:
    reached_ns: int = NEVER
    settled: bool = True
    inactivity: list | None = None
    waived: list[int] = field(
        default_factory=list
    )  # the ends in its last inactivity, which outlive that inactivity
    # The offsets at which it reached each time that the watermark has not passed yet.
    offsets: list[int] = field(default_factory=list)
    times_ns: list[int] = field(default_factory=list)

    def reached_by(self, offset: int) -> int:
        count = bisect_right(self.offsets, offset)
        return self.times_ns[count - 1] if count else NEVER


class Progress:
    """A partition holds the watermark at its own time, or at what others had reached while it was idle."""

    def __init__(self) -> None:
        self.watermark_ns = NEVER
        self._partitions: list[_Heard] = []

    def hear(self, position: Position) -> None:
        self._partitions += [
            _Heard() for _ in range(len(self._partitions), max(position.partitions, position.partition + 1))
        ]
        partition = self._partitions[position.partition]
        if position.reached_ns > partition.reached_ns:
            partition.reached_ns = position.reached_ns
            partition.offsets.append(position.offset)
            partition.times_ns.append(position.reached_ns)
        partition.settled, partition.inactivity = (
            position.settled,
            position.inactivity and list(position.inactivity),
        )
        if inactivity := stored_inactivity(partition.inactivity):
            partition.waived = inactivity.ends

    def advance(self) -> int:
        self.watermark_ns = max(
            self.watermark_ns, min(map(self._allowed_by, self._partitions), default=NEVER)
        )
        for partition in self._partitions:
            passed = bisect_right(partition.times_ns, self.watermark_ns)
            del partition.offsets[:passed], partition.times_ns[:passed]
        return self.watermark_ns

    @property
    def leading_ns(self) -> int:
        return max((partition.reached_ns for partition in self._partitions), default=NEVER)

    @property
    def settled(self) -> bool:
        return all(partition.settled for partition in self._partitions)

    @property
    def inactivity(self) -> Inactivity | None:
        return common_inactivity([stored_inactivity(partition.inactivity) for partition in self._partitions])

    def snapshot(self) -> State:
        return {
            "watermark_ns": self.watermark_ns,
            "lanes": [asdict(partition) for partition in self._partitions],
        }

    def restore(self, state: State) -> None:
        self.watermark_ns, self._partitions = (
            state["watermark_ns"],
            [_Heard(**partition) for partition in state["lanes"]],
        )

    def _allowed_by(self, partition: _Heard) -> int:
        return max([partition.reached_ns, *map(_Heard.reached_by, self._partitions, partition.waived)])
