"""Integers read from a byte array. Callers check the bounds first.

Indexes are made unsigned, which spares numba's test for negative ones and lets LLVM fuse the loads.
"""

import numpy as np

from anomaly.core.compiled import inlined


@inlined
def u8(data: np.ndarray, at: int) -> int:
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]


@inlined
def be16(data: np.ndarray, at: int) -> int:
    return u8(data, at) << 8 | u8(data, at + 1)


@inlined
def be32(data: np.ndarray, at: int) -> int:
    return be16(data, at) << 16 | be16(data, at + 2)


@inlined
def be64(data: np.ndarray, at: int) -> np.uint64:
    return np.uint64(be32(data, at) << 32 | be32(data, at + 4))


@inlined
def le16(data: np.ndarray, at: int) -> int:
    return u8(data, at) | u8(data, at + 1) << 8


@inlined
def word(data: np.ndarray, at: int, big_endian: bool) -> int:
    """32 bits in a capture file's own byte order."""
    return be32(data, at) if big_endian else le16(data, at) | le16(data, at + 2) << 16
