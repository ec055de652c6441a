"""Which packets begin a flow: one direction of a protocol, two addresses and two ports, as in NetFlow.

The table is a fixed array of buckets, each one cache line of eight entries. An entry packs a fingerprint of
the flow, a saturating count of its packets, and the second of its last one. A newcomer to a full bucket
replaces the flow with the fewest packets, so the one-packet flows of a spoofed flood replace each other.
"""

import numpy as np

from anomaly.core.aligned import aligned_zeros
from anomaly.core.compiled import inlined, kernel
from anomaly.core.intrinsics import prefetch
from anomaly.core.state import State
from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Records

IDLE_SECONDS = 60
CAPACITY = 1 << 21

_WAYS = 8
_SECONDS = (1 << 32) - 1
_COUNT_SHIFT, _MAX_COUNT = 32, 15
_FINGERPRINT_SHIFT = 36
_LOOKAHEAD = 32  # packets between asking memory for a bucket and using it
_ODD = tuple(map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)))


class FlowTable:
    def __init__(self, capacity: int = CAPACITY) -> None:
        """`capacity` is a power of two."""
        self._entries = aligned_zeros(capacity, np.int64)

    def mark(self, records: Records) -> None:
        """Clear `flows` on the packets whose flow was seen within IDLE_SECONDS."""
        _mark(self._entries, records, np.empty(records.size, np.int64))

    def snapshot(self) -> State:
        used = np.flatnonzero(self._entries)
        return {"places": used.astype(np.uint32), "entries": self._entries[used]}

    def restore(self, state: State) -> None:
        self._entries[:] = 0
        self._entries[state["places"]] = state["entries"]


@inlined
def _mix(state: np.uint64, value: np.uint64) -> np.uint64:
    state = (state ^ value) * _ODD[0]
    return state ^ state >> np.uint64(32)


@inlined
def _flow_hash(records: Records, row: int) -> np.int64:
    service = (
        np.int64(records.protocol[row]) << 32
        | np.int64(records.src_port[row]) << 16
        | np.int64(records.dst_port[row])
    )
    source = _mix(_mix(_ODD[1], records.src_high[row]), records.src_low[row])
    destination = _mix(_mix(_ODD[2], records.dst_high[row]), records.dst_low[row])
    return np.int64(_mix(_mix(source, np.uint64(service)), destination))


@inlined
def _idle_seconds(entry: int, second: int) -> int:
    """Either way in time: a clock that was set back starts its flows afresh."""
    return abs(int(np.int32(second - entry)))


@inlined
def _least_worth_keeping(entries: np.ndarray, bucket: int, second: int) -> int:
    least = 1 << 62
    for way in range(_WAYS):
        entry = entries[np.uint64(bucket + way)]
        idle = _idle_seconds(entry, second)
        count = entry >> _COUNT_SHIFT & _MAX_COUNT
        worth = 0 if idle > IDLE_SECONDS or count == 0 else count * (IDLE_SECONDS + 1) - idle
        least = min(least, worth * _WAYS + way)
    return bucket + (least & _WAYS - 1)


@inlined
def _is_new(entries: np.ndarray, bucket: int, fingerprint: int, second: int) -> bool:
    for way in range(_WAYS):
        place = np.uint64(bucket + way)
        entry = entries[place]
        if entry >> _FINGERPRINT_SHIFT == fingerprint:
            is_new = _idle_seconds(entry, second) > IDLE_SECONDS
            count = 1 if is_new else min((entry >> _COUNT_SHIFT & _MAX_COUNT) + 1, _MAX_COUNT)
            break
    else:
        is_new, count = True, 1
        place = np.uint64(_least_worth_keeping(entries, bucket, second))
    entries[place] = fingerprint << _FINGERPRINT_SHIFT | count << _COUNT_SHIFT | second
    return is_new


@kernel
def _mark(entries: np.ndarray, records: Records, hashes: np.ndarray) -> None:
    size = len(hashes)
    buckets = len(entries) - _WAYS
    for row in range(size):
        hashes[row] = _flow_hash(records, row)
    for row in range(size):
        prefetch(entries, hashes[np.uint64(min(row + _LOOKAHEAD, size - 1))] & buckets)
        if records.flows[row]:
            fingerprint = hashes[row] >> _FINGERPRINT_SHIFT or 1  # 0 is an unused entry
            second = np.int64(np.uint64(records.start_ns[row]) // np.uint64(SECOND_NS)) & _SECONDS
            records.flows[row] = _is_new(entries, hashes[row] & buckets, fingerprint, second)
