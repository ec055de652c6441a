"""Arrays that begin on a cache line. numpy's do not, so each 64-byte element would lie across two."""

import numpy as np
from numpy.typing import DTypeLike

CACHE_LINE = 64


def aligned_zeros(size: int, dtype: DTypeLike) -> np.ndarray:
    """
    >>> aligned_zeros(3, np.int64).ctypes.data % CACHE_LINE
    0
    """
    memory = np.zeros(size * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(size, dtype, memory, -memory.ctypes.data % CACHE_LINE)
