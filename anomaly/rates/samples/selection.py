"""A point's sample records, picked by address from candidates whose `cell` is set to their cell's role."""

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.core.structs import copied
from anomaly.rates.points.inside import is_within
from anomaly.rates.points.networks import as_table, scope_of
from anomaly.rates.points.point import Point
from anomaly.rates.samples.ranks import as_sample_records
from anomaly.rates.samples.records import mark_answered
from anomaly.rates.sums.cells import FROM_HOST, ROLE_MASK, TO_HOST, take
from anomaly.rates.sums.slots import Slots


def by_role(data: Slots, begin: int = 0, end: int | None = None) -> np.ndarray:
    candidates = copied(data.candidates[begin:end])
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
    role, chosen = TO_HOST if scope.direction == "to" else FROM_HOST, np.empty(len(candidates), bool)
    _choose(candidates, role, as_table([scope.net]), chosen)
    return as_sample_records(take(candidates, chosen))


@kernel
def _choose(candidates: np.ndarray, role: int, network: np.ndarray, chosen: np.ndarray) -> None:
    for k in range(len(candidates)):
        own = candidates[k]
        high, low = (own.dst_high, own.dst_low) if role == TO_HOST else (own.src_high, own.src_low)
        chosen[k] = own.cell == role and is_within(high, low, network)
