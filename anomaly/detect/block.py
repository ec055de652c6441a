"""What a detector is given."""

from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    """A run of slots for all points. A row belongs to one point throughout a block.

    With records, row 0 is the total and rates are per second; with rate series they are the values as given.
    """

    slots: np.ndarray  # int64[T], ascending; a slot that is left out is a gap in the data
    rates: np.ndarray  # float64[T, rows, metrics]; NaN before a point is found, after it retires, in its gaps
    partial: np.ndarray  # bool[T]; the input covers only part of the slot, so a low rate means nothing
