"""The relative-entropy tests of Paschalidis and Smaragdakis, for a change of rhythm at the same mean.

With n_ij transitions from state i to j in the window, and the reference's probabilities p:

    model-free   sum_j  n_j  log(n_j / (n p_j))
    Markov       sum_ij n_ij log(n_ij / (n_i p_ij))
"""

import math

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.detect.alarm import PATTERN_STATES, PATTERN_WINDOW

STRIDE = 4  # slots between tests
_CELLS = PATTERN_STATES**2
_PSEUDO_COUNT = 0.5
_MEMORY = 4096  # transitions
_N_LOG_N = np.array([n * math.log(max(n, 1)) for n in range(PATTERN_WINDOW + 1)])


@inlined
def add_state(rhythm: np.void, state: int, ordinary: bool) -> None:
    """A transition joins the reference as it leaves the window, and only if no alarm is on."""
    place = rhythm.length % PATTERN_WINDOW
    if rhythm.length >= PATTERN_WINDOW:
        rhythm.counts[rhythm.path[place]] -= 1
        rhythm.usual[rhythm.path[place]] += np.float32(ordinary)
    transition = rhythm.state * PATTERN_STATES + state
    rhythm.counts[transition] += 1
    rhythm.path[place], rhythm.state = transition, state
    rhythm.length += 1


@kernel
def empty_rhythm(rhythm: np.void) -> None:
    rhythm.length, rhythm.state = 0, PATTERN_STATES // 2
    for cell in range(_CELLS):
        rhythm.counts[cell] = 0


@kernel
def refresh_reference(rhythm: np.void) -> None:
    usual, total = rhythm.usual, 0.0
    for cell in range(_CELLS):
        total += usual[cell] + _PSEUDO_COUNT
    for i in range(PATTERN_STATES):
        row = 0.0
        for cell in range(i * PATTERN_STATES, (i + 1) * PATTERN_STATES):
            row += usual[cell] + _PSEUDO_COUNT
        rhythm.surprisals[_CELLS + i] = math.log(total / row)
        for cell in range(i * PATTERN_STATES, (i + 1) * PATTERN_STATES):
            rhythm.surprisals[cell] = math.log(row / (usual[cell] + _PSEUDO_COUNT))
            if total > _MEMORY:
                usual[cell] *= 0.75


@kernel
def relative_entropies(rhythm: np.void) -> tuple[float, float]:
    """Model-free and Markov, each times the window's length."""
    free, markov = -_N_LOG_N[min(rhythm.length, PATTERN_WINDOW)], 0.0
    for i in range(PATTERN_STATES):
        visits, row = 0, 0.0
        for cell in range(i * PATTERN_STATES, (i + 1) * PATTERN_STATES):
            count = rhythm.counts[cell]
            visits += count
            row += _N_LOG_N[count] + count * rhythm.surprisals[cell]
        markov += row - _N_LOG_N[visits]
        free += _N_LOG_N[visits] + visits * rhythm.surprisals[_CELLS + i]
    return free, markov
