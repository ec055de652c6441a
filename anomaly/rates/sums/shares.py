"""Shares: what each record brings to each slot that it touches."""

import math
from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.ingest.records import Records
from anomaly.rates.sums.cells import BEGUN, mix

SHARE = np.dtype(
    [
        ("row", "i4"),
        ("rank", "f4"),  # see anomaly.rates.samples.ranks
        ("slot", "i8"),
        ("weight", "i4"),
        ("presence", "i4"),  # what it adds to the slot's ledger
        ("bytes", "f8"),
        ("packets", "f8"),
        ("flows", "f8"),
        ("syns", "f8"),
    ]
)

_QUANTUM = 256.0
_OPENING_WEIGHT = 3  # extra for a record that opens a flow, so that floods of those show among bulk traffic
_MOST_WEIGHT = 2.0**30


class Extents(NamedTuple):
    """Record `rows[k]` is to be booked into slots `first[k]` to `last[k]`."""

    rows: np.ndarray
    first: np.ndarray
    last: np.ndarray

    def take(self, which: np.ndarray) -> "Extents":
        return Extents(*(column[which] for column in self))


@kernel
def apportion(
    records: Records, extents: Extents, resume: int, slot_ns: int, phase_ns: int, shares: np.ndarray
) -> tuple[int, int]:
    """Fill `shares` from extent `resume` on: the next extent to do, and the number of shares."""
    done, count = _lay_out(extents, resume, shares)
    for k in range(count):
        _measure(shares[k], records, np.uint32(shares[k].row), phase_ns + shares[k].slot * slot_ns, slot_ns)
    for k in range(count):
        _rank(shares[k], records, np.uint32(shares[k].row))
    return done, count


@inlined
def _lay_out(extents: Extents, resume: int, shares: np.ndarray) -> tuple[int, int]:
    count = 0
    for k in range(resume, len(extents.rows)):
        row, slot, last = extents.rows[np.uint64(k)], extents.first[np.uint64(k)], extents.last[np.uint64(k)]
        if count + last - slot >= len(shares):
            return k, count
        while slot <= last:
            shares[np.uint64(count)].row, shares[np.uint64(count)].slot = row, slot
            count, slot = count + 1, slot + 1
    return len(extents.rows), count


@inlined
def _measure(share: np.record, records: Records, row: np.uint32, slot_start_ns: int, slot_ns: int) -> None:
    """A flow is spread evenly over its duration, except that a single opening belongs to its start."""
    start_ns, end_ns, slot_end_ns = records.start_ns[row], records.end_ns[row], slot_start_ns + slot_ns
    share.bytes, share.packets = records.bytes[row], records.packets[row]
    share.flows, share.syns = records.flows[row], records.syns[row]
    begins = start_ns >= slot_start_ns
    share.presence = BEGUN if begins else 1
    if start_ns < slot_start_ns or end_ns > slot_end_ns:
        part = (min(end_ns, slot_end_ns) - max(start_ns, slot_start_ns)) / (end_ns - start_ns)
        share.bytes, share.packets = _portion(share.bytes, part), _portion(share.packets, part)
        share.flows = _portion(share.flows, part) if share.flows > 1 else share.flows * begins
        share.syns = _portion(share.syns, part) if share.syns > 1 else share.syns * begins
    most = max(share.packets, share.flows)
    weight = 1 if most <= 1 else math.ceil(min(math.sqrt(most), _MOST_WEIGHT))
    share.weight = weight + _OPENING_WEIGHT * (share.flows + share.syns > 0)


@inlined
def _portion(count: float, part: float) -> float:
    return np.rint(count * part * _QUANTUM) / _QUANTUM


@inlined
def _rank(share: np.record, records: Records, row: np.uint32) -> None:
    ports = np.int64(records.src_port[row]) << 16 | np.int64(records.dst_port[row])
    ends = mix(mix(np.uint64(ports ^ records.bytes[row] << 32), records.src_low[row]), records.dst_low[row])
    content = mix(mix(ends, records.start_ns[row] + share.slot), 0)
    share.rank = np.float32((np.int64(content >> np.uint64(24)) + 0.5) * 2.0**-40) / np.float32(share.weight)
