"""A shard's watermark, from what the input partitions have told it."""

from bisect import bisect_right
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from anomaly.core.state import State
from anomaly.rates.time.clock import NEVER
from anomaly.runtime.cluster.rest import Rest, common_rest, rest_from


class Position(NamedTuple):
    """Where a lane stands, once the sums that came with this have been added."""

    lane: int
    lanes: int
    offset: int  # of the next message
    reached_ns: int
    settled: bool  # its clock is not in the middle of a jump
    rest: Rest | None


@dataclass
class _Heard:
    reached_ns: int = NEVER
    settled: bool = True
    rest: list | None = None
    waived: list[int] = field(default_factory=list)  # the ends in its last rest, which outlive that rest
    # The offsets at which it reached each time that the watermark has not passed yet.
    offsets: list[int] = field(default_factory=list)
    times_ns: list[int] = field(default_factory=list)

    def reached_by(self, offset: int) -> int:
        count = bisect_right(self.offsets, offset)
        return self.times_ns[count - 1] if count else NEVER


class Progress:
    """A lane holds the watermark at its own time, or at what others had reached while it was known idle."""

    def __init__(self) -> None:
        self.watermark_ns = NEVER
        self._lanes: list[_Heard] = []

    def hear(self, position: Position) -> None:
        self._lanes += [_Heard() for _ in range(len(self._lanes), max(position.lanes, position.lane + 1))]
        lane = self._lanes[position.lane]
        if position.reached_ns > lane.reached_ns:
            lane.reached_ns = position.reached_ns
            lane.offsets.append(position.offset)
            lane.times_ns.append(position.reached_ns)
        lane.settled, lane.rest = position.settled, position.rest and list(position.rest)
        if rest := rest_from(lane.rest):
            lane.waived = rest.ends

    def advance(self) -> int:
        self.watermark_ns = max(self.watermark_ns, min(map(self._allowed_by, self._lanes), default=NEVER))
        for lane in self._lanes:
            passed = bisect_right(lane.times_ns, self.watermark_ns)
            del lane.offsets[:passed], lane.times_ns[:passed]
        return self.watermark_ns

    @property
    def leading_ns(self) -> int:
        return max((lane.reached_ns for lane in self._lanes), default=NEVER)

    @property
    def settled(self) -> bool:
        return all(lane.settled for lane in self._lanes)

    @property
    def rest(self) -> Rest | None:
        return common_rest([rest_from(lane.rest) for lane in self._lanes])

    def snapshot(self) -> State:
        return {"watermark_ns": self.watermark_ns, "lanes": [asdict(lane) for lane in self._lanes]}

    def restore(self, state: State) -> None:
        self.watermark_ns, self._lanes = state["watermark_ns"], [_Heard(**lane) for lane in state["lanes"]]

    def _allowed_by(self, lane: _Heard) -> int:
        return max([lane.reached_ns, *map(_Heard.reached_by, self._lanes, lane.waived)])
