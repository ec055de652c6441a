"""Which records become sample records.

A record's rank is a hash of its content in (0, 1) divided by its weight. It is kept while its rank is under
a limit that only falls as its cell and its slot fill up. So what is kept on the way includes what is kept in
the end, and that does not depend on the records' order, on batching or on which worker saw them.
"""

import math

import numpy as np

from anomaly.core.compiled import inlined
from anomaly.core.structs import as_bytes
from anomaly.rates.points.metrics import RECORD_METRICS
from anomaly.rates.samples.records import SAMPLE_RECORD

CANDIDATE = np.dtype(
    [
        *SAMPLE_RECORD.descr,  # with the counts still unscaled
        ("cell", "i4"),  # the position of the cell that it was kept for
        ("rank", "f4"),
        ("weight", "f4"),
        ("chance", "f4"),  # of having been kept; set when the slot closes
    ],
    align=True,
)

_SCRAMBLE, _HALF_WORD = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
PER_ROOT_WEIGHT = 3.0  # a cell of weight w keeps about this times the root of w
PER_SLOT = 3072.0  # and a slot about this many for each direction


@inlined
def rank_limit(cell_weight: int, slot_weight: int) -> float:
    return min(PER_ROOT_WEIGHT / math.sqrt(cell_weight), PER_SLOT / slot_weight)


@inlined
def fits_slot(rank: float, slot_weight: int) -> bool:
    return rank * slot_weight < PER_SLOT


@inlined
def fits_cell(rank: float, cell_weight: int) -> bool:
    """With `fits_slot`, this is `rank < rank_limit(...)` without the root and the divisions."""
    return rank * rank * cell_weight < PER_ROOT_WEIGHT**2


def counts_of(candidates: np.ndarray) -> np.ndarray:
    """float32[candidate, metric], a view: kernels cannot loop over fields."""
    first = candidates[RECORD_METRICS[0]]
    return np.lib.stride_tricks.as_strided(first, (len(first), len(RECORD_METRICS)), (CANDIDATE.itemsize, 4))


def as_sample_records(candidates: np.ndarray, divisor: str = "chance") -> np.ndarray:
    """Scaled to what they stand for, in an order that does not depend on their arrival."""
    ends = (candidates["src_low"] * _SCRAMBLE ^ candidates["dst_low"]) * _SCRAMBLE >> _HALF_WORD
    order = np.argsort(candidates["rank"].view(np.uint32).astype(np.uint64) << _HALF_WORD | ends)
    slots = candidates["slot"][order]
    if len(slots) and slots.min() != slots.max():
        order = order[np.argsort(slots, kind="stable")]
    # A sample record is the beginning of a candidate.
    sample_records = as_bytes(candidates)[order, : SAMPLE_RECORD.itemsize].view(SAMPLE_RECORD)[:, 0]
    divisors = candidates[divisor][order]
    for metric in RECORD_METRICS:
        sample_records[metric] /= divisors
    return sample_records
