"""Shares: what each record brings to each slot that it touches."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Float32, Int32, Struct
from anomaly.ingest.records import Records
from anomaly.rates.points.metrics import COUNTED, FLOWS, PACKETS, SYNS
from anomaly.rates.sums.cells import BEGUN, mix
from anomaly.rates.time.grid import Grid

_OPENING = tuple(metric.opening for metric in COUNTED)
_QUANTUM = 256.0
_OPENING_WEIGHT = 3  # extra for a record that opens a flow, so that floods of those show among bulk traffic
_MOST_WEIGHT = 2.0**30


class SlotShare(Struct):
    row: Int32
    rank: Float32  # see anomaly.rates.samples.ranks
    slot: int
    weight: Int32
    presence: Int32  # what it adds to the slot's ledger
    sampling: int
    counts: Annotated[np.ndarray, "f8", len(COUNTED)]


class Extents(NamedTuple):
    """Record `rows[k]` is to be booked into slots `first[k]` to `last[k]`."""

    rows: np.ndarray
    first: np.ndarray
    last: np.ndarray

    def take(self, which: np.ndarray) -> "Extents":
        return Extents(*(column[which] for column in self))


@kernel
def apportion(
    records: Records, counts: np.ndarray, extents: Extents, resume: int, grid: Grid, shares: np.ndarray
) -> tuple[int, int]:
    """Fill `shares` from extent `resume` on: the next extent to do, and the number of shares."""
    done, count = _lay_out(extents, resume, shares)
    for k in range(count):
        _measure(shares[k], records, counts, grid.phase_ns + shares[k].slot * grid.slot_ns, grid.slot_ns)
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
def _measure(
    share: SlotShare, records: Records, counts: np.ndarray, slot_start_ns: int, slot_ns: int
) -> None:
    """A flow is spread evenly over its duration, except that a single opening belongs to its start."""
    row, own = np.uint32(share.row), share.counts
    start_ns, end_ns, slot_end_ns = records.start_ns[row], records.end_ns[row], slot_start_ns + slot_ns
    for metric in range(len(_OPENING)):
        own[metric] = counts[metric, row]
    begins = start_ns >= slot_start_ns
    share.presence, share.sampling = BEGUN if begins else 1, records.sampling[row]
    if start_ns < slot_start_ns or end_ns > slot_end_ns:
        part = (min(end_ns, slot_end_ns) - max(start_ns, slot_start_ns)) / (end_ns - start_ns)
        for metric in range(len(_OPENING)):
            single = _OPENING[metric] and own[metric] <= 1
            own[metric] = own[metric] * begins if single else _portion(own[metric], part)
    most = max(own[PACKETS], own[FLOWS])
    weight = 1 if most <= 1 else math.ceil(min(math.sqrt(most), _MOST_WEIGHT))
    share.weight = weight + _OPENING_WEIGHT * (own[FLOWS] + own[SYNS] > 0)


@inlined
def _portion(count: float, part: float) -> float:
    return np.rint(count * part * _QUANTUM) / _QUANTUM


@inlined
def _rank(share: SlotShare, records: Records, row: np.uint32) -> None:
    ports = np.int64(records.src_port[row]) << 16 | np.int64(records.dst_port[row])
    ends = mix(mix(np.uint64(ports ^ records.bytes[row] << 32), records.src_low[row]), records.dst_low[row])
    content = mix(mix(ends, records.start_ns[row] + share.slot), 0)
    uniform = np.float32((np.int64(content >> np.uint64(24)) + 0.5) * 2.0**-40)
    share.rank = float(uniform / np.float32(share.weight))
