"""Closed slots: what the first stage hands to the second."""

from typing import NamedTuple

import numpy as np

from anomaly.rates.samples.ranks import CANDIDATE
from anomaly.rates.sums.cells import CELL, ROLE_BITS


class Slots(NamedTuple):
    """Sums and sample records of some slots, in order of slot. `OpenSlots.absorb` merges partial ones."""

    cells: np.ndarray  # CELL
    candidates: np.ndarray  # CANDIDATE, whose `cell` is a position in `cells`

    def split(self, slot: int) -> tuple["Slots", "Slots"]:
        """Those before `slot` as views, and a copy of the rest."""
        cell_cut, kept_cut = self.cell_bounds([slot])[0], self.candidate_bounds([slot])[0]
        later = Slots(self.cells[cell_cut:].copy(), self.candidates[kept_cut:].copy())
        later.candidates["cell"] -= cell_cut
        return Slots(self.cells[:cell_cut], self.candidates[:kept_cut]), later

    def cell_bounds(self, slots: np.ndarray | list[int]) -> np.ndarray:
        """Where each of `slots` begins in `cells`."""
        return np.searchsorted(self.cells["tag"] >> ROLE_BITS, slots)

    def candidate_bounds(self, slots: np.ndarray | list[int]) -> np.ndarray:
        return np.searchsorted(self.candidates["slot"], slots)


def no_slots() -> Slots:
    return Slots(np.zeros(0, CELL), np.zeros(0, CANDIDATE))


def join_slots(*parts: Slots) -> Slots:
    """The parts are in order of slot."""
    filled = [part for part in parts if len(part.cells)]
    if len(filled) <= 1:
        return filled[0] if filled else no_slots()
    joined = Slots(*(_concatenated(arrays) for arrays in zip(*filled, strict=True)))
    cells = candidates = 0
    for part in filled:
        joined.candidates["cell"][candidates : candidates + len(part.candidates)] += cells
        cells, candidates = cells + len(part.cells), candidates + len(part.candidates)
    return joined


def _concatenated(arrays: tuple[np.ndarray, ...]) -> np.ndarray:
    """As bytes, since numpy would copy field by field."""
    return np.concatenate([array.view(np.uint8) for array in arrays]).view(arrays[0].dtype)
