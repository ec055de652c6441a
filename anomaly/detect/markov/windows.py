"""Sliding windows of residuals, and their quantized paths for the overflow estimator."""

from typing import Annotated, NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Array, Struct
from anomaly.detect.baseline.forecast import Baseline, largest_miss, learning_rate
from anomaly.detect.markov.states import (
    LONGEST_WINDOW,
    SLOW,
    STATE_COUNT,
    TOP_STATE,
    WINDOW_COUNT,
    WINDOWS,
    state_of,
)
from anomaly.ld.kernels import Chain, workspace

LOG_THRESHOLD = -1.0
BUFFER_WINDOWS = 1.0  # the buffer holds what the queue drains in this many windows
MU = 2.0  # for P^IV, which is only reported

_SLOW_SLACK = 2.0  # mean errors
_NEGLIGIBLE = 1e-15  # an idle series would decay into subnormal numbers, which are a hundred times slower


class Window(Struct):
    residual: float  # of the current slot, discounted for the forecast's uncertainty
    sum: float  # of the window's residuals
    squares: float
    sum_error: float  # mean absolute value of the sum
    residuals: Annotated[np.ndarray, "f4", LONGEST_WINDOW]  # a ring, by the count of slots seen


class QuantizedWindow(NamedTuple):
    """Scratch memory for one window at a time."""

    deviations: np.ndarray  # oldest first
    path: np.ndarray  # their states, counted from 0
    rates: np.ndarray  # by state
    visits: np.ndarray


def new_window() -> QuantizedWindow:
    by_slot = np.zeros(LONGEST_WINDOW, np.float32), np.zeros(LONGEST_WINDOW, np.int64)
    return QuantizedWindow(*by_slot, np.zeros(STATE_COUNT), np.zeros(STATE_COUNT))


def new_chain() -> Chain:
    return workspace(LONGEST_WINDOW)


@kernel
def quantize(window: QuantizedWindow, length: int) -> None:
    """A state's rate is the mean of the window's deviations in it, so quantizing keeps the window's mean."""
    for k in range(length):
        state = window.path[k] = state_of(np.float64(window.deviations[k])) + TOP_STATE
        window.rates[state] = window.visits[state] = 0.0
    for k in range(length):
        state = window.path[k]
        window.visits[state] += 1
        window.rates[state] += (window.deviations[k] - window.rates[state]) / window.visits[state]


@kernel
def bandwidth_ceiling(window: QuantizedWindow, length: int) -> float:
    """No chain on the window's transitions can keep up more than the mean of its highest step."""
    ceiling, previous = -np.inf, window.rates[window.path[length - 1]]
    for k in range(length):
        rate = window.rates[window.path[k]]
        ceiling, previous = max(ceiling, (previous + rate) / 2), rate
    return ceiling


@inlined
def slide(windows: Array[Window], baseline: Baseline, seen: int, root: float) -> None:
    """Move each window on by this slot's residual.

    A fast level follows any bump, so the way back would look like a drop. A residual therefore counts only
    as far as it leads past the slow level, give or take that level's own errors.
    """
    slow = baseline.forecasts[SLOW]
    beyond, slack = root - slow.expected, _SLOW_SLACK * slow.error
    most, least = max(beyond + slack, 0.0), min(beyond - slack, 0.0)
    for w in range(WINDOW_COUNT):
        forecast, window = baseline.forecasts[w], windows[w]
        miss = root - forecast.expected
        miss -= min(max(miss, -forecast.under), forecast.over)
        residual = np.float32(min(max(miss, least), most) / forecast.uncertainty)
        oldest = np.float64(window.residuals[(seen - WINDOWS[w]) & (LONGEST_WINDOW - 1)])
        window.residuals[seen & (LONGEST_WINDOW - 1)] = residual
        window.residual = np.float64(residual)
        window.sum += window.residual - oldest
        window.squares += window.residual**2 - oldest**2


@inlined
def slide_zeros(windows: Array[Window], seen: int, slots: int, fading: float) -> None:
    for w in range(WINDOW_COUNT):
        window = windows[w]
        for ahead in range(1, min(slots, LONGEST_WINDOW) + 1):
            window.residuals[(seen + ahead) & (LONGEST_WINDOW - 1)] = 0.0
        window.sum = window.squares = 0.0
        for age in range(slots, WINDOWS[w]):
            residual = np.float64(window.residuals[(seen + slots - age) & (LONGEST_WINDOW - 1)])
            window.sum, window.squares = window.sum + residual, window.squares + residual**2
        window.sum_error *= fading


@inlined
def learn_sums(windows: Array[Window], baseline: Baseline, ordinary: bool) -> None:
    fading = learning_rate(baseline, ordinary)
    for w in range(WINDOW_COUNT):
        window, bound = windows[w], largest_miss(baseline, w) * WINDOWS[w]
        window.sum_error += fading * (min(abs(window.sum), bound) - window.sum_error)
        window.sum_error *= window.sum_error > _NEGLIGIBLE


@kernel
def empty_windows(windows: Array[Window]) -> None:
    for w in range(WINDOW_COUNT):
        windows[w].sum = windows[w].squares = 0.0
        for k in range(LONGEST_WINDOW):
            windows[w].residuals[k] = 0.0
