"""A point's sample records, picked by address from candidates whose `cell` is set to their cell's role."""

import numpy as np

from anomaly.rates.points.networks import as_table, at_end, scope_of
from anomaly.rates.points.point import Point, Role
from anomaly.rates.samples.ranks import as_sample_records
from anomaly.rates.samples.records import mark_answered
from anomaly.rates.sums.cells import ROLE_MASK, take
from anomaly.rates.sums.slots import Slots


def by_role(data: Slots, begin: int = 0, end: int | None = None) -> np.ndarray:
    candidates = data.candidates[begin:end].copy()
    candidates["cell"] = data.cells["tag"][candidates["cell"]] & ROLE_MASK
    return candidates


def sample_records_of(point: Point, candidates: np.ndarray) -> np.ndarray:
    """Of the total, a host or a prefix."""
    rows = _select(point, candidates)
    replies = _select(point.mirror, candidates) if point.automatic else rows
    mark_answered(rows, replies, "src" if point.direction == "from" else "dst")
    return rows


def _select(point: Point, candidates: np.ndarray) -> np.ndarray:
    if not (scope := scope_of(point)):
        return as_sample_records(take(candidates, candidates["cell"] == point.role))
    own = take(
        candidates, candidates["cell"] == (Role.TO_HOST if scope.direction == "to" else Role.FROM_HOST)
    )
    return as_sample_records(take(own, at_end(own, scope.end, as_table([scope.net]))[:, 0]))
