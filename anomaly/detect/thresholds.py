"""The rates at which each point would alert in one slot, for people who ask why it did not."""

from typing import NamedTuple

import numpy as np


class Thresholds(NamedTuple):
    """Each is [row, metric], as rates. All are NaN while a point is learning."""

    expected: np.ndarray
    alone: np.ndarray  # if it had the budget to itself
    shared: np.ndarray  # past the bar of the budget that hosts share
    established: np.ndarray  # for traffic of established connections, where transfers are ordinary


def thresholds_from(bands: np.ndarray, plans: np.ndarray, automatic: np.ndarray, bar: float) -> Thresholds:
    """As `limit_of` has them. `bands` are the detector's, with the total in row 0."""
    expected, limit = bands[..., 0], bands[..., 1]
    of_total = plans["share_of_total"] * limit[0] * (limit[0] + 2 * expected[0])
    least = np.fmax(plans["least_excess"], automatic[:, None] * np.fmin(of_total, plans["ample_excess"]))
    limit = np.maximum(limit, np.sqrt(expected**2 + least) - expected)
    shared = (expected + limit * np.where(automatic, bar, 1.0)[:, None]) ** 2
    established = np.maximum(shared, expected**2 + plans["established_excess"])
    return Thresholds(expected**2, (expected + limit) ** 2, shared, established)
