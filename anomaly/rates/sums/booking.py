"""The per-record loops that add shares to cells and keep some as sample records.

Each is a short pass over many shares, so that the processor can overlap their cache misses.
"""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.intrinsics import prefetch
from anomaly.ingest.records import Records
from anomaly.rates.points.inside import is_within
from anomaly.rates.samples.ranks import fits_cell, fits_slot
from anomaly.rates.sums.cells import (
    ABSENT,
    FROM_HOST,
    HOST_TO_PREFIX,
    LEDGER,
    METRICS,
    ROLE_BITS,
    TO_HOST,
    TOTAL,
    ZERO,
    CellTable,
    find,
    find_or_add,
    home,
    prefix_low,
    probe,
    put,
)
from anomaly.rates.sums.shares import Extents, SlotShare, apportion
from anomaly.rates.time.grid import Grid

CHUNK_SHARES = 1024  # few enough to stay in the nearest caches from pass to pass
CHUNK_CELLS, CHUNK_CANDIDATES = 4 * CHUNK_SHARES, 3 * CHUNK_SHARES  # the most that they can add

_NO_SLOT = -(1 << 62)
_LOOK_AHEAD = 16


class OpenSums(NamedTuple):
    table: CellTable
    candidates: np.ndarray
    candidate_counts: np.ndarray  # a view of their metrics
    kept: np.ndarray  # int64[1]: how many candidates there are


class ShareChunk(NamedTuple):
    """The shares at hand."""

    shares: np.ndarray
    positions: np.ndarray  # of each one's cell, as the last pass found it
    listed: np.ndarray  # those that may become sample records
    ours: np.ndarray  # those whose host, at the end at hand, is booked


class TargetPoint(NamedTuple):
    """The point to book into. With the total, hosts are booked too, up to `quota` a slot or so."""

    role: int
    high: np.uint64
    low: np.uint64
    quota: int
    inside: np.ndarray  # the networks whose hosts are booked; all, if there is none


def new_chunk() -> ShareChunk:
    return ShareChunk(np.empty(CHUNK_SHARES, SlotShare.dtype), *np.empty((3, CHUNK_SHARES), np.int32))


@kernel
def book(
    sums: OpenSums,
    chunk: ShareChunk,
    records: Records,
    counts: np.ndarray,
    extents: Extents,
    done: int,
    grid: Grid,
    target: TargetPoint,
) -> int:
    """From extent `done` on, until `sums` may have no room for another chunk; the next extent to do."""
    table, run_slot, run_end = sums.table, _NO_SLOT, 0
    while (
        done < len(extents.rows)
        and table.used[0] + CHUNK_CELLS <= len(table.cells)
        and sums.kept[0] + CHUNK_CANDIDATES <= len(sums.candidates)
    ):
        if done >= run_end and target.role == TOTAL:
            run_slot, run_end = extents.first[done], _end_of_run(extents.first, done)
        done, count = apportion(records, counts, extents, done, grid, chunk.shares)
        shares = chunk.shares[:count]
        _credit_point(table, shares, chunk.positions, target)
        listed = chunk.listed[: _shortlist(table, shares, chunk.listed, run_slot, max(run_end - done, 0))]
        _keep(sums, records, shares, listed, chunk.positions)
        for role in range(TO_HOST, FROM_HOST + 1 if target.quota else 0):
            highs = records.dst_high if role == TO_HOST else records.src_high
            lows = records.dst_low if role == TO_HOST else records.src_low
            _credit_hosts(table, shares, chunk, role, highs, lows, target)
            _keep(sums, records, shares, listed, chunk.positions)
    return done


@inlined
def _end_of_run(slots: np.ndarray, start: int) -> int:
    for k in range(start, len(slots)):
        if slots[np.uint32(k)] != slots[start]:
            return k
    return len(slots)


@inlined
def _credit_point(table: CellTable, shares: np.ndarray, positions: np.ndarray, target: TargetPoint) -> None:
    slot, position, ledger = _NO_SLOT, 0, 0
    for k in range(len(shares)):
        if shares[k].slot != slot:
            slot = shares[k].slot
            ledger = find_or_add(table, slot << ROLE_BITS | LEDGER, ZERO, ZERO)
            position = find_or_add(table, slot << ROLE_BITS | target.role, target.high, target.low)
        table.cells[np.uint32(ledger)].weight += shares[k].presence * (target.role == TOTAL)
        _credit(table.cells[np.uint32(position)], shares[k])
        positions[k] = position


@inlined
def _credit_hosts(
    table: CellTable,
    shares: np.ndarray,
    chunk: ShareChunk,
    role: int,
    highs: np.ndarray,
    lows: np.ndarray,
    target: TargetPoint,
) -> None:
    """Passes without branches guess each cell, so that the last can fetch it ahead of time."""
    positions, ours, quota, count = chunk.positions, chunk.ours, target.quota, 0
    for k in range(len(shares)):
        row = np.uint32(shares[k].row)
        positions[k], ours[np.uint32(count)] = ABSENT, k
        count += (target.inside.shape[1] == 0) | is_within(highs[row], lows[row], target.inside)
    for k in ours[:count]:
        row = np.uint32(shares[np.uint32(k)].row)
        place = home(table, shares[np.uint32(k)].slot << ROLE_BITS | role, highs[row], lows[row])
        positions[np.uint32(k)] = table.index_[np.uint32(place)]
    for nth in range(count):
        prefetch(table.cells, positions[np.uint32(ours[np.uint32(min(nth + _LOOK_AHEAD, count - 1))])])
        k = np.uint32(ours[nth])  # type: ignore[assignment]
        share, position = shares[k], np.int64(positions[k])
        tag, high, low = (
            share.slot << ROLE_BITS | role,
            highs[np.uint32(share.row)],
            lows[np.uint32(share.row)],
        )
        guess = table.cells[np.uint32(position * (position != ABSENT))]
        if (position == ABSENT) | (guess.low != low) | (guess.tag != tag) | (guess.high != high):
            position = find(table, tag, high, low)
        if position == ABSENT and (high | low) != ZERO:
            position = _admit(table, share, role, high, low, quota)
            if position == ABSENT:
                position = _admit(table, share, role + HOST_TO_PREFIX, high, prefix_low(high, low), quota)
        positions[k] = position
        if position != ABSENT:
            _credit(table.cells[np.uint32(position)], share)


@inlined
def _credit(cell: np.record, share: SlotShare) -> None:
    for metric in range(METRICS):
        cell.sums[metric] += share.counts[metric]
    cell.weight += share.weight
    cell.sampling = max(cell.sampling, share.sampling)


@inlined
def _admit(table: CellTable, share: SlotShare, role: int, high: np.uint64, low: np.uint64, quota: int) -> int:
    """The address's cell, or ABSENT if the slot is too crowded to give it one.

    Past the quota a new address gets a cell by a lottery that grows twice as hard with each eighth of the
    quota (sample and hold). Spoofed addresses cost logarithmic memory, and a busy host still wins soon.
    """
    tag = share.slot << ROLE_BITS | role
    place = probe(table, tag, high, low)
    if table.index_[place] == ABSENT:
        given = table.cells[find(table, share.slot << ROLE_BITS | LEDGER, ZERO, ZERO)].sums
        beyond = int(given[role - TO_HOST]) - quota
        if beyond >= 0 and share.rank * (2 << min(8 * beyond // quota, 60)) > 1:
            return ABSENT
        given[role - TO_HOST] += 1
        put(table, place, table.used[0], tag, high, low)
    return table.index_[place]


@inlined
def _shortlist(table: CellTable, shares: np.ndarray, listed: np.ndarray, run_slot: int, coming: int) -> int:
    """List the shares that their slot still has room for as sample records; how many.

    At least `coming` more are about to be booked into `run_slot`, which saves keeping what they will oust.
    """
    slot, slot_weight, count = _NO_SLOT, 0, 0
    for k in range(len(shares)):
        if shares[k].slot != slot:
            slot = shares[k].slot
            slot_weight = table.cells[find(table, slot << ROLE_BITS | TOTAL, ZERO, ZERO)].weight
            slot_weight += coming * (slot == run_slot)
        listed[np.uint32(count)] = k
        count += fits_slot(np.float64(shares[k].rank), slot_weight)
    return count


@kernel
def _keep(
    sums: OpenSums, records: Records, shares: np.ndarray, listed: np.ndarray, positions: np.ndarray
) -> None:
    for k in listed:
        share, position = shares[k], positions[k]
        if position == ABSENT or not fits_cell(np.float64(share.rank), sums.table.cells[position].weight):
            continue
        kept, row = sums.candidates[sums.kept[0]], np.uint32(share.row)
        kept.slot, kept.cell, kept.rank, kept.weight = share.slot, position, share.rank, share.weight
        for metric in range(METRICS):
            sums.candidate_counts[sums.kept[0], metric] = share.counts[metric]
        kept.src_high, kept.src_low = records.src_high[row], records.src_low[row]
        kept.dst_high, kept.dst_low = records.dst_high[row], records.dst_low[row]
        kept.src_port, kept.dst_port = records.src_port[row], records.dst_port[row]
        kept.protocol, kept.tcp_flags = records.protocol[row], records.tcp_flags[row]
        kept.exporter, kept.interface = records.exporter[row], records.interface[row]
        kept.vlan, kept.marks = records.vlan[row], records.marks[row]
        sums.kept[0] += 1
