"""The reference chain: a series' usual transitions between five states, beside those of its last slots."""

import math
from typing import Annotated

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Byte, Struct
from anomaly.detect.markov.states import GAUSSIAN_RATES, PATTERN_STATES, PATTERN_WINDOW, SECOND_EDGE

CELLS = PATTERN_STATES**2
CENTRE = PATTERN_STATES // 2
_PSEUDO_COUNT = 0.5
_MEMORY = 4096  # transitions
_FAR_MEMORY = 64  # visits
_FARTHEST = 20.0  # mean errors


class StateChain(Struct):
    length: int  # states since the window was last emptied
    path: Annotated[np.ndarray, "u1", PATTERN_WINDOW]  # a ring of transitions: from * PATTERN_STATES + to
    state: Byte
    streak: Byte  # pattern tests in a row that were over
    counts: Annotated[np.ndarray, "u1", CELLS]
    usual: Annotated[np.ndarray, "f4", CELLS]  # fading counts of the transitions that have left the window
    far: Annotated[np.ndarray, "f4", 2]  # how much further out than Gaussian noise the far states lie
    surprisals: Annotated[np.ndarray, "f4", CELLS + PATTERN_STATES]  # -log of each transition, then state


@inlined
def add_state(chain: StateChain, state: int, ordinary: bool) -> None:
    """A transition joins the reference as it leaves the window, and only if it is ordinary."""
    place = chain.length & (PATTERN_WINDOW - 1)
    if chain.length >= PATTERN_WINDOW:
        chain.counts[chain.path[place]] -= 1
        chain.usual[chain.path[place]] += np.float32(ordinary)
    transition = chain.state * PATTERN_STATES + state
    chain.counts[transition] += 1
    chain.path[place], chain.state = transition, state
    chain.length += 1


@inlined
def note_size(chain: StateChain, deviation: float) -> None:
    if abs(deviation) > SECOND_EDGE:
        side = int(deviation > 0)
        chain.far[side] += (
            min(abs(deviation), _FARTHEST) - GAUSSIAN_RATES[-1] - chain.far[side]
        ) / _FAR_MEMORY


@kernel
def empty_chain(chain: StateChain) -> None:
    chain.length, chain.streak, chain.state = 0, 0, CENTRE
    for cell in range(CELLS):
        chain.counts[cell] = 0


@kernel
def forget_chain(chain: StateChain) -> None:
    for cell in range(CELLS):
        chain.usual[cell] = 0.0


@kernel
def refresh_reference(chain: StateChain) -> None:
    usual, total = chain.usual, 0.0
    for cell in range(CELLS):
        total += usual[cell] + _PSEUDO_COUNT
    for i in range(PATTERN_STATES):
        row = 0.0
        for cell in range(i * PATTERN_STATES, (i + 1) * PATTERN_STATES):
            row += usual[cell] + _PSEUDO_COUNT
        chain.surprisals[CELLS + i] = math.log(total / row)
        for cell in range(i * PATTERN_STATES, (i + 1) * PATTERN_STATES):
            chain.surprisals[cell] = math.log(row / (usual[cell] + _PSEUDO_COUNT))
            if total > _MEMORY:
                usual[cell] *= 0.75
