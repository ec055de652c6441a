"""IP fragments put together again, in bounded memory."""

from collections import OrderedDict
from dataclasses import dataclass, field

from anomaly.core.units import SECOND_NS
from anomaly.ingest.tally import Tally

MAX_PENDING = 512
MAX_FRAGMENTS = 128
MAX_DATAGRAM_BYTES = 65_535
TIMEOUT_NS = 30 * SECOND_NS  # as in Linux

Key = tuple[int, ...]


@dataclass
class _Partial:
    first_ns: int
    data: bytearray = field(default_factory=bytearray)
    ranges: set[tuple[int, int]] = field(default_factory=set)
    size: int | None = None

    def is_complete(self) -> bool:
        if self.size is None:
            return False
        reached = 0
        for start, end in sorted(self.ranges):
            if start > reached:
                break
            reached = max(reached, end)
        return reached >= self.size


class Reassembler:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._pending: OrderedDict[Key, _Partial] = OrderedDict()

    def add(self, key: Key, time_ns: int, offset: int, piece: bytes, is_last: bool) -> bytes | None:
        """The IP payload, if this fragment completes it."""
        end = offset + len(piece)
        if key in self._pending and abs(time_ns - self._pending[key].first_ns) > TIMEOUT_NS:
            self._abandon(key)  # its id has come round again
        partial = self._pending.setdefault(key, _Partial(time_ns))
        if end > MAX_DATAGRAM_BYTES or len(partial.ranges) == MAX_FRAGMENTS:
            self._abandon(key)
            return None
        partial.data.extend(bytes(max(end - len(partial.data), 0)))
        partial.data[offset:end] = piece
        partial.ranges.add((offset, end))
        if is_last:
            partial.size = end
        if partial.is_complete():
            return bytes(self._pending.pop(key).data[: partial.size])
        if len(self._pending) > MAX_PENDING:
            self._abandon(next(iter(self._pending)))
        return None

    def finish(self) -> None:
        for key in list(self._pending):
            self._abandon(key)

    def _abandon(self, key: Key) -> None:
        del self._pending[key]
        self._tally.skip("datagram with missing fragments")
