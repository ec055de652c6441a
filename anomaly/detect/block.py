"""What a detector is given."""

from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    """A run of slots for the points that may need judging. A row belongs to one point throughout a block.

    With records, row 0 is the total and rates are per second; with rate series they are the values as given.
    """

    slots: np.ndarray  # int64[T], ascending; a slot that is left out is a gap in the data
    rates: np.ndarray  # float64[T, rows, metrics]; NaN before a point is found, after it retires, in its gaps
    partial: np.ndarray  # bool[T]; the input covers only part of the slot, so a low rate means nothing
    rows: np.ndarray | None = None  # the point table's row for each of `rates`; by default all, in order
    sampling: np.ndarray | None = None  # float32[T, rows]: the rates come from 1 packet in this many

    def rates_of(self, row: int) -> np.ndarray:
        """[T, metrics] of a row of the point table."""
        column = row if self.rows is None else int(np.searchsorted(self.rows, row))
        if column < self.rates.shape[1] and (self.rows is None or self.rows[column] == row):
            return self.rates[:, column]
        return np.full(self.rates.shape[::2], np.nan)
