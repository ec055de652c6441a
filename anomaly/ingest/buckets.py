"""Tables of flows of a fixed size, in which a new flow pushes out a stale one."""

from typing import Any

import numpy as np

from anomaly.core.compiled import inlined

_WAYS = 4


@inlined
def entry_for(table: np.ndarray, key: int) -> Any:
    """The record with this `key`, or else the one in its bucket with the earliest `end_ns`.

    The table's length is a power of two.
    """
    first = stalest = (key >> 16) * _WAYS & (len(table) - 1)
    for way in range(first, first + _WAYS):
        if table[way].key == key:
            return table[way]
        if table[way].end_ns < table[stalest].end_ns:
            stalest = way
    return table[stalest]
