"""The per-record loop: add each record's share of a slot to the total and to the cells of its two hosts."""

import math
from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.ingest.records import Records
from anomaly.rates.cells import (
    ABSENT,
    FROM_HOST,
    HOST_TO_PREFIX,
    LEDGER,
    NAMED,
    ROLE_BITS,
    TO_HOST,
    TOTAL,
    ZERO,
    Table,
    find_or_add,
    mix,
    prefix_low,
    probe,
    put,
)
from anomaly.rates.sampling import is_kept

CELLS_PER_SLOT = 4  # the most that one record adds to a slot: ledger, total and two hosts
_QUANTUM = 256.0
_OPENING_WEIGHT = 3  # extra for a record that opens a flow, so that floods of those show among bulk traffic
_NO_SLOT = -(1 << 62)


class Books(NamedTuple):
    table: Table
    candidates: np.ndarray
    kept: np.ndarray  # int64[1]: how many candidates there are


class Job(NamedTuple):
    """Book `rows[k]` into slots `first[k]` to `last[k]`, for a named point or else for the automatic ones."""

    rows: np.ndarray
    first: np.ndarray
    last: np.ndarray
    slot_ns: int
    phase_ns: int
    quota: int  # of cells per slot and role; 0 watches no hosts
    named: bool = False
    high: np.uint64 = ZERO
    low: np.uint64 = ZERO


class Share(NamedTuple):
    """What one record brings to one slot."""

    row: int
    slot: int
    bytes: float
    packets: float
    flows: float
    syns: float
    weight: int
    rank: float


@kernel
def book(books: Books, records: Records, job: Job, resume: int) -> int:
    """How many of the job's rows are done: fewer than all if the books need more room."""
    table = books.table
    current, ledger, total = _NO_SLOT, 0, 0
    run_end = run_weight = 0
    for k in range(resume, len(job.rows)):
        row = job.rows[k]
        needed = CELLS_PER_SLOT * (job.last[k] - job.first[k] + 1)
        if table.used[0] + needed > len(table.cells) or books.kept[0] + needed > len(books.candidates):
            return k
        for slot in range(job.first[k], job.last[k] + 1):
            if slot != current:
                current = slot
                ledger = find_or_add(table, slot << ROLE_BITS | LEDGER, ZERO, ZERO)
                total = find_or_add(table, slot << ROLE_BITS | TOTAL, ZERO, ZERO)
            if k >= run_end and not job.named:
                run_end = _end_of_run(job.first, k)
                run_weight = table.cells[total].weight + run_end - k
            slot_start_ns = job.phase_ns + slot * job.slot_ns
            share = _share(records, row, slot, slot_start_ns, slot_start_ns + job.slot_ns)
            # Knowing what the slot is bound to weigh saves keeping candidates that its close would drop.
            slot_weight = max(table.cells[total].weight, run_weight if slot == job.first[k] else 0)
            if job.named:
                point = find_or_add(table, slot << ROLE_BITS | NAMED, job.high, job.low)
                _credit(books, records, share, point, slot_weight)
                continue
            table.cells[ledger].weight += records.start_ns[row] >= slot_start_ns
            _credit(books, records, share, total, slot_weight)
            for role in (TO_HOST, FROM_HOST):
                high = records.dst_high[row] if role == TO_HOST else records.src_high[row]
                low = records.dst_low[row] if role == TO_HOST else records.src_low[row]
                if (high | low) == ZERO or job.quota == 0:
                    continue
                cell = _admit(table, ledger, job.quota, share, role, high, low)
                if cell == ABSENT:
                    low = prefix_low(high, low)
                    cell = _admit(table, ledger, job.quota, share, role + HOST_TO_PREFIX, high, low)
                if cell != ABSENT:
                    _credit(books, records, share, cell, slot_weight)
    return len(job.rows)


@inlined
def _end_of_run(slots: np.ndarray, start: int) -> int:
    end = start + 1
    while end < len(slots) and slots[end] == slots[start]:
        end += 1
    return end


@inlined
def _share(records: Records, row: int, slot: int, slot_start_ns: int, slot_end_ns: int) -> Share:
    """A flow is spread evenly over its duration, except that a single opening belongs to its start."""
    start_ns, end_ns = records.start_ns[row], records.end_ns[row]
    size, packets = np.float64(records.bytes[row]), np.float64(records.packets[row])
    flows, syns = np.float64(records.flows[row]), np.float64(records.syns[row])
    if start_ns < slot_start_ns or end_ns > slot_end_ns:
        part = (min(end_ns, slot_end_ns) - max(start_ns, slot_start_ns)) / (end_ns - start_ns)
        size, packets = _portion(size, part), _portion(packets, part)
        begins = start_ns >= slot_start_ns
        flows = _portion(flows, part) if flows > 1 else flows * begins
        syns = _portion(syns, part) if syns > 1 else syns * begins

    most = max(packets, flows)
    weight = (1 if most <= 1 else math.ceil(math.sqrt(most))) + _OPENING_WEIGHT * (flows + syns > 0)
    ports = np.int64(records.src_port[row]) << 16 | np.int64(records.dst_port[row])
    content = mix(mix(mix(np.uint64(slot), start_ns), records.src_low[row]), records.dst_low[row])
    content = mix(mix(content, ports ^ records.bytes[row] << 32), 0)
    rank = np.float32((np.int64(content >> np.uint64(24)) + 0.5) * 2.0**-40 / weight)
    return Share(row, slot, size, packets, flows, syns, weight, np.float64(rank))


@inlined
def _portion(count: float, part: float) -> float:
    return np.rint(count * part * _QUANTUM) / _QUANTUM


@inlined
def _admit(
    table: Table, ledger: int, quota: int, share: Share, role: int, high: np.uint64, low: np.uint64
) -> int:
    """The address's cell, or ABSENT if the slot is too crowded to give it one.

    Past the quota a new address gets a cell by a lottery that grows twice as hard with each eighth of the
    quota (sample and hold). Spoofed addresses cost logarithmic memory, and a busy host still wins soon.
    """
    tag = share.slot << ROLE_BITS | role
    place = probe(table, tag, high, low)
    if table.index_[place] == ABSENT:
        beyond = table.cells[ledger].sums[role - TO_HOST] - quota
        if beyond >= 0 and share.rank > 0.5 ** (1 + int(8 * beyond / quota)):
            return ABSENT
        table.cells[ledger].sums[role - TO_HOST] += 1
        put(table, place, table.used[0], tag, high, low)
    return table.index_[place]


@inlined
def _credit(books: Books, records: Records, share: Share, position: int, slot_weight: int) -> None:
    cell = books.table.cells[position]
    cell.sums[0] += share.bytes
    cell.sums[1] += share.packets
    cell.sums[2] += share.flows
    cell.sums[3] += share.syns
    cell.weight += share.weight
    if is_kept(share.rank, cell.weight, slot_weight):
        _keep(books.candidates[books.kept[0]], records, share, position)
        books.kept[0] += 1


@inlined
def _keep(kept: np.record, records: Records, share: Share, position: int) -> None:
    row = share.row
    kept.slot, kept.cell, kept.rank, kept.weight = share.slot, position, share.rank, share.weight
    kept.bytes, kept.packets, kept.flows, kept.syns = share.bytes, share.packets, share.flows, share.syns
    kept.src_high, kept.src_low = records.src_high[row], records.src_low[row]
    kept.dst_high, kept.dst_low = records.dst_high[row], records.dst_low[row]
    kept.src_port, kept.dst_port, kept.vlan = records.src_port[row], records.dst_port[row], records.vlan[row]
    kept.protocol, kept.tcp_flags = records.protocol[row], records.tcp_flags[row]
    kept.marks = records.marks[row]
