"""Which shard watches a point, and partial slots cut up accordingly."""

import numpy as np

from anomaly.rates.points.point import Point
from anomaly.rates.sums.cells import LEDGER, ROLE_MASK, TOTAL, take
from anomaly.rates.sums.slots import Slots

# Part of the stored format: with other constants, a restarted cluster would look for points elsewhere.
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
_HALF_WORD, _HOST_BITS = np.uint64(32), np.uint64(8)
_EVERY_SHARD = -1


def shards_of(high: np.ndarray, low: np.ndarray, shards: int) -> np.ndarray:
    """A host goes with its /24 or /64, so that a prefix is summed within one shard."""
    is_ipv4 = (high == 0) & (low >> _HALF_WORD == 0xFFFF)
    mixed = np.where(is_ipv4, low >> _HOST_BITS, high) * _SCRAMBLE
    mixed = (mixed ^ (mixed >> _HALF_WORD)) * _SCRAMBLE
    return ((mixed >> _HALF_WORD) % np.uint64(shards)).astype(np.int16)


def shard_of(point: Point, shards: int) -> int:
    return int(shards_of(np.array([point.high], np.uint64), np.array([point.low], np.uint64), shards)[0])


def split(part: Slots, shards: int, quota: int) -> list[Slots]:
    """For each shard its own cells, the ledgers and the totals. All get the totals' sample records too."""
    cells, candidates = part
    owners = shards_of(cells["high"], cells["low"], shards)
    owners[cells["tag"] & ROLE_MASK <= TOTAL] = _EVERY_SHARD
    common, *own = _grouped(owners, _EVERY_SHARD, shards)
    of_totals, *kept = _grouped(owners[candidates["cell"]], _EVERY_SHARD, shards)
    positions = np.empty(len(cells), np.int32)
    parts = []
    for own_cells, own_candidates in zip(own, kept, strict=True):
        rows = np.concatenate([common, own_cells])
        positions[rows] = np.arange(len(rows))
        piece = Slots(take(cells, rows), take(candidates, np.concatenate([of_totals, own_candidates])))
        piece.candidates["cell"] = positions[piece.candidates["cell"]]
        _keep_only_crowding(piece.cells[: len(common)], quota)
        parts.append(piece)
    return parts


def _grouped(owners: np.ndarray, first: int, shards: int) -> list[np.ndarray]:
    order = np.argsort(owners, kind="stable")
    return np.split(order, np.searchsorted(owners[order], np.arange(first + 1, shards)))


def _keep_only_crowding(cells: np.ndarray, quota: int) -> None:
    """A ledger counts hosts. Added up, parts would count one host many times and make a slot look crowded."""
    is_ledger = cells["tag"] & ROLE_MASK == LEDGER
    cells["sums"][is_ledger[:, None] & (cells["sums"] < quota)] = 0
