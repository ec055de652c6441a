"""A count of distinct values in fixed memory: the K lowest of their digests."""

import numpy as np

KEPT = 1024  # exact up to here, and within about 3% beyond
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


def no_values() -> np.ndarray:
    return np.zeros(0, np.uint64)


def with_values(kept: np.ndarray, values: np.ndarray) -> np.ndarray:
    digests = values.astype(np.uint64) * _SCRAMBLE
    digests = (digests ^ digests >> np.uint64(32)) * _SCRAMBLE
    return np.union1d(kept, digests[digests < kept[-1]] if len(kept) == KEPT else digests)[:KEPT]


def count_in_words(kept: np.ndarray) -> str:
    """
    >>> [count_in_words(with_values(no_values(), np.arange(n).repeat(2))) for n in (37, 50_000)]
    ['37', 'about 51,000']
    """
    if len(kept) < KEPT:
        return f"{len(kept):,}"
    return f"about {float(f'{(KEPT - 1) * 2.0**64 / float(kept[-1]):.2g}'):,.0f}"
