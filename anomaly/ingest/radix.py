"""A stable sort of times, several times faster than numpy's.

>>> stable_order(np.array([5, -2, 5, 1 << 40, 0])).tolist()
[1, 4, 0, 2, 3]
"""

import numpy as np

from anomaly.core.compiled import kernel

_MOST_DIGIT_BITS = 11  # the write positions of so many buckets stay in the nearest cache


def stable_order(times: np.ndarray) -> np.ndarray:
    """As `np.argsort(times, kind="stable")`. Each key is a time above its position, if both fit a word."""
    offsets = times - times.min()
    position_bits, time_bits = len(times).bit_length(), (int(times.max()) - int(times.min())).bit_length()
    if not 0 < time_bits < 64 - position_bits:
        return np.argsort(times, kind="stable")
    keys, spare = offsets << position_bits | np.arange(len(times)), offsets
    passes = -(-time_bits // _MOST_DIGIT_BITS)
    digit_bits = -(-time_bits // passes)
    for shift in range(position_bits, position_bits + time_bits, digit_bits):
        _distribute(keys, spare, shift, np.zeros(1 << digit_bits, np.int64))
        keys, spare = spare, keys
    return keys & ((1 << position_bits) - 1)


@kernel
def _distribute(keys: np.ndarray, into: np.ndarray, shift: int, places: np.ndarray) -> None:
    mask, total = len(places) - 1, 0
    for k in range(len(keys)):
        places[np.uint64(keys[k] >> shift & mask)] += 1
    for digit in range(len(places)):
        places[digit], total = total, total + places[digit]
    for k in range(len(keys)):
        bucket = np.uint64(keys[k] >> shift & mask)
        into[np.uint64(places[bucket])] = keys[k]
        places[bucket] += 1
