"""Sorts many messages by their first bytes, with no step of Python for each."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np


def heads_of(payloads: Sequence[bytes], length: int) -> np.ndarray:
    """uint8[payload, length], padded with zeros.

    >>> heads_of([b"abc", b"d"], 2).tolist()
    [[97, 98], [100, 0]]
    """
    return np.array(payloads, f"S{length}").view(np.uint8).reshape(-1, length)


def runs_of(flags: np.ndarray) -> Iterator[tuple[bool, int, int]]:
    """The value, start and stop of each run of equal flags.

    >>> list(runs_of(np.array([True, True, False])))
    [(True, 0, 2), (False, 2, 3)]
    """
    bounds = [0, *(np.flatnonzero(np.diff(flags)) + 1).tolist(), len(flags)] if len(flags) else []
    return ((bool(flags[start]), start, stop) for start, stop in pairwise(bounds))
