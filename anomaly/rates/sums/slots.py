"""Closed slots: what the first stage hands to the second."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from anomaly.core.structs import copied
from anomaly.rates.samples.ranks import CANDIDATE
from anomaly.rates.sums.cells import CELL, ROLE_BITS, take


class Slots(NamedTuple):
    """Sums and sample records of some slots, in order of slot. `OpenSlots.absorb` merges partial ones."""

    cells: np.ndarray  # CELL
    candidates: np.ndarray  # CANDIDATE, whose `cell` is a position in `cells`

    def split(self, slot: int) -> tuple["Slots", "Slots"]:
        """Those before `slot` as views, and a copy of the rest."""
        cell_cut, kept_cut = self.cell_bounds([slot])[0], self.candidate_bounds([slot])[0]
        later = Slots(copied(self.cells[cell_cut:]), copied(self.candidates[kept_cut:]))
        later.candidates["cell"] -= cell_cut
        return Slots(self.cells[:cell_cut], self.candidates[:kept_cut]), later

    def between(self, since: int, until: int) -> "Slots":
        """A view of their cells, and a copy of their candidates."""
        (begin, end), kept = self.cell_bounds([since, until]), self.candidate_bounds([since, until])
        part = Slots(self.cells[begin:end], take(self.candidates, np.arange(*kept)))
        part.candidates["cell"] -= begin
        return part

    def cell_bounds(self, slots: np.ndarray | list[int]) -> np.ndarray:
        """Where each of `slots` begins in `cells`."""
        return places_in(self.cells["tag"], np.asarray(slots, np.int64) << ROLE_BITS)

    def candidate_bounds(self, slots: np.ndarray | list[int]) -> np.ndarray:
        return places_in(self.candidates["slot"], np.asarray(slots, np.int64))


def places_in(column: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As `searchsorted`, which would first copy a structured array's column, however few the values."""
    if 256 * values.size > len(column):
        return np.searchsorted(column, values)
    return np.array([bisect_left(column, value) for value in values.flat], np.int64).reshape(values.shape)


def no_slots() -> Slots:
    return Slots(np.zeros(0, CELL), np.zeros(0, CANDIDATE))


def join_slots(*parts: Slots) -> Slots:
    """The parts are in order of slot."""
    filled = [part for part in parts if len(part.cells)]
    if len(filled) <= 1:
        return filled[0] if filled else no_slots()
    joined = Slots(*(concatenated(arrays) for arrays in zip(*filled, strict=True)))
    if any(joined.candidates is part.candidates for part in filled):
        joined = joined._replace(candidates=copied(joined.candidates))
    cells = candidates = 0
    for part in filled:
        joined.candidates["cell"][candidates : candidates + len(part.candidates)] += cells
        cells, candidates = cells + len(part.cells), candidates + len(part.candidates)
    return joined


def concatenated(arrays: tuple[np.ndarray, ...]) -> np.ndarray:
    """As bytes, since numpy would copy field by field."""
    if len(filled := [array for array in arrays if len(array)]) <= 1:
        return filled[0] if filled else arrays[0]
    return np.concatenate([array.view(np.uint8) for array in arrays]).view(arrays[0].dtype)
