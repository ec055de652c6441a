"""How many packets an sFlow sample really stands for.

An agent under load drops samples, or samples more sparsely than it says. Its counters show both.
"""

import numpy as np

from anomaly.core.compiled import inlined
from anomaly.core.structs import Struct

_SOURCES = 1 << 14
_GAIN = 1 / 32
_SPARSER = 1.5  # four times the noise of the smoothed ratio, as the gaps between samples are random
_STEADY_SAMPLES = 8  # some agents bring the pool up to date only now and then, and some never
_MOST = 1000.0
_WORD = 0xFFFFFFFF


class SamplePool(Struct):
    key: int
    sequence: int
    pool: int
    drops: int
    steady: int
    ratio: float


def new_pools() -> np.ndarray:
    return np.zeros(_SOURCES, SamplePool.dtype)


@inlined
def true_rate(pools: np.ndarray, key: int, stated: int, sequence: int, pool: int, drops: int) -> float:
    """`key` is a digest of the agent and its data source."""
    last: SamplePool = pools[key >> 20 & _SOURCES - 1]
    samples, passed = (sequence - last.sequence) & _WORD, (pool - last.pool) & _WORD
    dropped = (drops - last.drops) & _WORD
    if last.key != key or not 0 < samples <= _MOST or dropped > _MOST * samples:
        last.key, last.steady, last.ratio, dropped = key, 0, 1.0, 0
    else:
        ratio = passed / (stated * max(samples, 1 + dropped))
        last.steady = last.steady + 1 if 0 < ratio <= _MOST else 0
        last.ratio += _GAIN * (ratio - last.ratio) if last.steady else 1 - last.ratio
    last.sequence, last.pool, last.drops = sequence, pool, drops
    is_sparser = last.steady >= _STEADY_SAMPLES and last.ratio > _SPARSER
    return stated * (1 + dropped) * (last.ratio if is_sparser else 1.0)
