"""The test for surges and drops: would a virtual queue, fed like this window, overflow?

The window's deviations are quantized, and its transition counts go to the robust estimator P^II. The queue
drains at the calibrated limit. The estimate is past its threshold exactly when the window's robust effective
bandwidth exceeds that limit, and their ratio is the score.
"""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.detect.alarms.record import LONGEST_WINDOW
from anomaly.detect.compiled import part
from anomaly.detect.markov.states import STATE_COUNT, TOP_STATE, state_of
from anomaly.ld.kernels import Chain, workspace

LOG_THRESHOLD = -1.0
BUFFER_WINDOWS = 1.0  # the buffer holds what the queue drains in this many windows
MU = 2.0  # for P^IV, which is only reported


class Window(NamedTuple):
    """Scratch memory for one window at a time."""

    deviations: np.ndarray  # oldest first
    path: np.ndarray  # their states, counted from 0
    rates: np.ndarray  # by state
    visits: np.ndarray


def new_window() -> Window:
    by_slot = np.zeros(LONGEST_WINDOW, np.float32), np.zeros(LONGEST_WINDOW, np.int64)
    return Window(*by_slot, np.zeros(STATE_COUNT), np.zeros(STATE_COUNT))


def new_chain() -> Chain:
    return workspace(LONGEST_WINDOW)


@kernel
def quantize(window: Window, length: int) -> None:
    """A state's rate is the mean of the window's deviations in it, so quantizing keeps the window's mean."""
    for k in range(length):
        state = window.path[k] = state_of(np.float64(window.deviations[k])) + TOP_STATE
        window.rates[state] = window.visits[state] = 0.0
    for k in range(length):
        state = window.path[k]
        window.visits[state] += 1
        window.rates[state] += (window.deviations[k] - window.rates[state]) / window.visits[state]


@part
def bandwidth_ceiling(window: Window, length: int) -> float:
    """No chain on the window's transitions can keep up more than the mean of its highest step."""
    ceiling, previous = -np.inf, window.rates[window.path[length - 1]]
    for k in range(length):
        rate = window.rates[window.path[k]]
        ceiling, previous = max(ceiling, (previous + rate) / 2), rate
    return ceiling
