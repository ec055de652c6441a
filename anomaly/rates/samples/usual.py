"""A few sample records of each point's ordinary traffic, against which an alert finds the excess."""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.intrinsics import copy_record
from anomaly.core.state import State, conform
from anomaly.core.structs import copied
from anomaly.rates.points.table import IN_GAP
from anomaly.rates.samples.ranks import CANDIDATE, as_sample_records
from anomaly.rates.sums import cells as c
from anomaly.rates.sums.cells import ABSENT, ROLE_MASK, CellTable

KEPT = 32
_ONE_SLOT_IN = 3
_LONG_AGO = -(1 << 62)


class Rings(NamedTuple):
    candidates: np.ndarray  # CANDIDATE[row, KEPT]
    written: np.ndarray  # int64[row]: how many were ever put in


class Places(NamedTuple):
    """What leads from a candidate to its points."""

    cells: np.ndarray
    cell_rows: np.ndarray
    point_table: CellTable
    life: np.ndarray


class UsualTraffic:
    """Keeps a point's lowest-ranked sample record from every third slot or so, unless it is in alarm."""

    def __init__(self) -> None:
        self._rings = Rings(np.zeros((0, KEPT), CANDIDATE), np.zeros(0, np.int64))

    def forget(self, rows: np.ndarray) -> None:
        had = len(self._rings.written)
        if rows.max(initial=-1) >= had:
            size = int(rows.max()) * 5 // 4 + 16
            grown = Rings(np.zeros((size, KEPT), CANDIDATE), np.zeros(size, np.int64))
            grown.candidates[:had], grown.written[:had] = self._rings
            self._rings = grown
        self._rings.written[rows] = 0

    def remember(self, candidates: np.ndarray, places: Places, in_alarm: np.ndarray) -> None:
        _remember(self._rings, candidates, places, in_alarm)

    def before(self, row: int, slot: int) -> np.ndarray:
        kept = self._rings.candidates[row, : self._rings.written[row]]
        return as_sample_records(c.take(kept, kept["slot"] < slot), divisor="weight")

    def resume(self) -> None:
        """Whatever slot comes next, these came before it."""
        self._rings.candidates["slot"] = _LONG_AGO

    def snapshot(self) -> State:
        return {name: copied(rows) for name, rows in self._rings._asdict().items()}

    def restore(self, state: State) -> None:
        self._rings = Rings(conform(state["candidates"], CANDIDATE), state["written"].copy())


def owners_of(candidates: np.ndarray, places: Places) -> np.ndarray:
    """The row of the point that each was kept for, and that of its prefix."""
    owners = np.empty((len(candidates), 2), np.int32)
    _find_owners(candidates, places, owners)
    return owners


@inlined
def _owners(candidate: np.record, places: Places) -> tuple[int, int]:
    cell, row = places.cells[candidate.cell], np.int64(places.cell_rows[candidate.cell])
    role, prefix = cell.tag & ROLE_MASK, ABSENT
    if row != IN_GAP and c.TO_HOST <= role <= c.FROM_HOST:
        prefix = c.find(
            places.point_table, role + c.HOST_TO_PREFIX, cell.high, c.prefix_low(cell.high, cell.low)
        )
        if prefix != ABSENT and places.life[prefix].found > candidate.slot:
            prefix = ABSENT
    return ABSENT if row == IN_GAP else int(row), prefix


@kernel
def _find_owners(candidates: np.ndarray, places: Places, owners: np.ndarray) -> None:
    for k in range(len(candidates)):
        owners[k, 0], owners[k, 1] = _owners(candidates[k], places)


@kernel
def _remember(rings: Rings, candidates: np.ndarray, places: Places, in_alarm: np.ndarray) -> None:
    slot, wanted = _LONG_AGO, False
    for k in range(len(candidates)):
        new = candidates[k]
        if new.slot != slot:
            # Chosen by hash, so that periodic traffic cannot hide between the slots that are looked at.
            slot = new.slot
            wanted = np.int64(c.mix(c.mix(c.ZERO, slot), 0) >> np.uint64(8)) % _ONE_SLOT_IN == 0
        if not wanted:
            continue
        for row in _owners(new, places):
            if row == ABSENT or in_alarm[row]:
                continue
            latest = (rings.written[row] - 1) % KEPT
            if rings.written[row] == 0 or rings.candidates[row, latest].slot != slot:
                copy_record(rings.candidates[row, rings.written[row] % KEPT], new)
                rings.written[row] += 1
            elif new.rank < rings.candidates[row, latest].rank:
                copy_record(rings.candidates[row, latest], new)
