"""The slots that can still take records."""

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.core.intrinsics import copy_record
from anomaly.core.state import State, conform
from anomaly.core.structs import as_bytes, copied
from anomaly.ingest.records import Records
from anomaly.rates.points.metrics import counts_in
from anomaly.rates.points.point import Point
from anomaly.rates.samples.ranks import CANDIDATE, counts_of, fits_cell, fits_slot, rank_limit
from anomaly.rates.sums import cells as c
from anomaly.rates.sums.booking import CHUNK_CANDIDATES, CHUNK_CELLS, OpenSums, TargetPoint, book, new_chunk
from anomaly.rates.sums.cells import ABSENT, LEDGER, ROLE_BITS, ROLE_MASK, TOTAL, ZERO, CellTable, find_or_add
from anomaly.rates.sums.shares import Extents
from anomaly.rates.sums.slots import Slots, no_slots
from anomaly.rates.time.grid import Grid

END_OF_TIME = 1 << 56
_LEAST_CAPACITY = 2 * CHUNK_CELLS
_NEED_FADING = 0.8  # at each closing; a table that shrank at once would grow again with the next batch
_EVERYONE = np.zeros((4, 0), np.uint64)


class OpenSlots:
    def __init__(self, inside: np.ndarray = _EVERYONE) -> None:
        """Only hosts in the networks of `inside` get cells."""
        self._inside = inside
        self._most_needed = 0.0  # cells, lately
        self._load(no_slots(), _LEAST_CAPACITY, _LEAST_CAPACITY)
        self._chunk = new_chunk()

    def book(self, records: Records, extents: Extents, grid: Grid, quota: int) -> None:
        """Into the total and, up to `quota` a slot or so, the hosts at both ends."""
        self._book(records, extents, grid, TargetPoint(TOTAL, ZERO, ZERO, quota, self._inside))

    def book_named(self, records: Records, extents: Extents, grid: Grid, point: Point) -> None:
        """The same records must have been booked into the total."""
        key = np.uint64(point.high), np.uint64(point.low)
        self._book(records, extents, grid, TargetPoint(c.NAMED, *key, 0, _EVERYONE))

    def absorb(self, part: Slots) -> None:
        """Add sums and sample records that were booked elsewhere, in any order."""
        self._reserve(len(part.cells), len(part.candidates))
        _absorb(self._sums, part.cells, part.candidates, np.empty(len(part.cells), np.int32))

    def slots(self) -> np.ndarray:
        """The open slots that hold anything, ascending."""
        return self._ledgers()["tag"] >> ROLE_BITS

    def close(self, until: int, *, prefixes: bool = True) -> Slots:
        """Take out the slots before `until`. Partial sums, still to be merged, are taken without prefixes."""
        if prefixes:
            self._reserve(int(np.count_nonzero(self._held().cells["tag"] >> ROLE_BITS < until)), 0)
            _add_prefixes(self._sums.table, until)
        return self._remove(-END_OF_TIME, until)

    def discard(self, since: int) -> int:
        """Forget the slots from `since` on; the number of records that they held."""
        if self._held().cells["tag"].max(initial=-END_OF_TIME) >> ROLE_BITS < since:
            return 0
        return c.records_in(self._remove(since, END_OF_TIME).cells)

    def snapshot(self) -> State:
        return {name: copied(rows) for name, rows in self._held()._asdict().items()}

    def restore(self, state: State) -> None:
        held = Slots(conform(state["cells"], c.CELL), conform(state["candidates"], CANDIDATE))
        self._load(held, len(held.cells) + _LEAST_CAPACITY, len(held.candidates) + _LEAST_CAPACITY)

    def _book(self, records: Records, extents: Extents, grid: Grid, target: TargetPoint) -> None:
        done, counts = 0, counts_in(records)
        while done < len(extents.rows):
            self._reserve(CHUNK_CELLS, CHUNK_CANDIDATES)
            done = book(self._sums, self._chunk, records, counts, extents, done, grid, target)

    def _held(self) -> Slots:
        return Slots(c.filled(self._sums.table), self._sums.candidates[: self._sums.kept[0]])

    def _ledgers(self) -> np.ndarray:
        cells = self._held().cells
        ledgers = c.take(cells, cells["tag"] & ROLE_MASK == LEDGER)
        return c.take(ledgers, np.argsort(ledgers["tag"]))

    def _load(self, held: Slots, cells: int, candidates: int) -> None:
        room = np.zeros(candidates, CANDIDATE)
        as_bytes(room)[: len(held.candidates)] = as_bytes(held.candidates)
        self._sums = OpenSums(
            c.new_table(held.cells, cells), room, counts_of(room), np.array([len(held.candidates)])
        )

    def _reserve(self, more_cells: int, more_candidates: int) -> None:
        held = self._held()
        cells, candidates = len(held.cells) + more_cells, len(held.candidates) + more_candidates
        self._most_needed = max(self._most_needed, cells)
        has_cells, has_candidates = len(self._sums.table.cells), len(self._sums.candidates)
        if cells > has_cells or candidates > has_candidates:
            self._load(held, max(cells, has_cells), max(2 * candidates, has_candidates))

    def _remove(self, since: int, until: int) -> Slots:
        held = self._held()
        slots = held.cells["tag"] >> ROLE_BITS
        leaving = np.flatnonzero((slots >= since) & (slots < until))
        leaving = leaving[np.argsort(slots[leaving], kind="stable")]
        cells = c.take(held.cells, leaving)
        moved_to = np.full(len(slots), ABSENT, np.int32)
        moved_to[leaving] = np.arange(len(leaving))

        candidates = np.empty(len(held.candidates), CANDIDATE)
        candidates = candidates[: _part(self._sums, moved_to, candidates)]
        if (np.diff(candidates["slot"]) < 0).any():
            candidates = c.take(candidates, np.argsort(candidates["slot"], kind="stable"))
        capacity = len(self._sums.table.cells)
        self._most_needed = max(self._most_needed * _NEED_FADING, len(slots))
        if capacity > max(8 * self._most_needed, _LEAST_CAPACITY):  # a flood has passed
            self._load(self._held(), capacity // 2, len(self._held().candidates) + capacity // 2)
        return Slots(cells, candidates)


@kernel
def _absorb(sums: OpenSums, cells: np.ndarray, candidates: np.ndarray, positions: np.ndarray) -> None:
    for k in range(len(cells)):
        positions[k] = find_or_add(sums.table, cells[k].tag, cells[k].high, cells[k].low)
        c.add_cell(sums.table.cells[positions[k]], cells[k])
    for k in range(len(candidates)):
        copy_record(sums.candidates[sums.kept[0]], candidates[k])
        sums.candidates[sums.kept[0]].cell = positions[candidates[k].cell]
        sums.kept[0] += 1


@kernel
def _add_prefixes(table: CellTable, until: int) -> None:
    for position in range(table.used[0]):
        host = table.cells[position]
        if host.tag >> ROLE_BITS < until and c.TO_HOST <= host.tag & ROLE_MASK <= c.FROM_HOST:
            low = c.prefix_low(host.high, host.low)
            c.add_cell(table.cells[find_or_add(table, host.tag + c.HOST_TO_PREFIX, host.high, low)], host)


@kernel
def _part(sums: OpenSums, moved_to: np.ndarray, leaving: np.ndarray) -> int:
    """Drop the cells that have moved out, and put their surviving candidates in `leaving`; how many."""
    table = sums.table
    left = staying = 0
    slot, slot_weight = END_OF_TIME, 1
    for k in range(sums.kept[0]):
        kept = sums.candidates[k]
        if kept.slot != slot:
            slot = kept.slot
            slot_weight = table.cells[c.find(table, slot << ROLE_BITS | TOTAL, ZERO, ZERO)].weight
        cell_weight = table.cells[kept.cell].weight
        if not (
            fits_slot(np.float64(kept.rank), slot_weight) and fits_cell(np.float64(kept.rank), cell_weight)
        ):
            continue
        if moved_to[kept.cell] == ABSENT:
            copy_record(sums.candidates[staying], kept)
            staying += 1
        else:
            copy_record(leaving[left], kept)
            leaving[left].cell = moved_to[kept.cell]
            leaving[left].chance = min(1.0, kept.weight * rank_limit(cell_weight, slot_weight))
            left += 1
    sums.kept[0] = staying

    used = 0
    for position in range(table.used[0]):
        if moved_to[position] == ABSENT:
            copy_record(table.cells[used], table.cells[position])
            moved_to[position] = used
            used += 1
    table.used[0] = used
    for k in range(staying):
        sums.candidates[k].cell = moved_to[sums.candidates[k].cell]
    c.reindex(table)
    return left
