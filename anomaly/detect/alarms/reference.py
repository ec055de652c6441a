"""The second condition of a surge or drop: the reference chain must be unlikely to build such a backlog.

A queue is fed with deviations, and drains at two mean errors a slot, or half the limit if that is less. The
window has built a backlog in it. P^II of the reference's counts says how likely ordinary traffic is to do as
much, allowing for how few they are.
"""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.detect.markov.states import GAUSSIAN_RATES, GAUSSIAN_SHARES, PATTERN_STATES

LOG_REFERENCE_THRESHOLD = -2.0
_PRIOR_TRANSITIONS = 32  # of Gaussian noise, which is all that a point without history is held against


class ReferenceCounts(NamedTuple):
    """Scratch memory, as `load_counts` takes it."""

    counts: np.ndarray
    rates: np.ndarray


def new_reference() -> ReferenceCounts:
    return ReferenceCounts(np.zeros((PATTERN_STATES, PATTERN_STATES)), np.zeros(PATTERN_STATES))


@kernel
def fill_reference(reference: ReferenceCounts, usual: np.ndarray, far: np.ndarray, sign: float) -> None:
    """`usual` and `far` are a StateChain's. For a drop the `sign` is -1."""
    for i in range(PATTERN_STATES):
        beyond = far[1] * (i == PATTERN_STATES - 1) - far[0] * (i == 0)
        reference.rates[i] = sign * (GAUSSIAN_RATES[i] + beyond)
        for j in range(PATTERN_STATES):
            prior = _PRIOR_TRANSITIONS * GAUSSIAN_SHARES[i] * GAUSSIAN_SHARES[j]
            reference.counts[i, j] = usual[i * PATTERN_STATES + j] + prior


@inlined
def reference_service(limit: float) -> float:
    return min(2.0, limit / 2)


@kernel
def backlog_of(deviations: np.ndarray, length: int, service: float) -> float:
    backlog = 0.0
    for k in range(length):
        backlog = max(backlog + deviations[k] - service, 0.0)
    return backlog
