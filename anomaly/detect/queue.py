"""The test for surges and drops: would a virtual queue, fed like this window, overflow?

The window's deviations are quantized, and its transition counts go to the robust estimator P^II. The queue
drains at the calibrated limit. The estimate is past its threshold exactly when the window's robust effective
bandwidth exceeds that limit, and their ratio is the score.
"""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.detect.alarm import LONGEST_WINDOW
from anomaly.detect.plan import MEAN
from anomaly.detect.states import STATE_COUNT, TOP_STATE, state_of
from anomaly.ld.kernels import Chain, load_path, robust_bandwidth, workspace

LOG_THRESHOLD = -1.0
BUFFER_WINDOWS = 1.0  # the buffer holds what the queue drains in this many windows
MU = 2.0


class Bench(NamedTuple):
    """Scratch memory for judging one window."""

    chain: Chain
    deviations: np.ndarray  # oldest first
    path: np.ndarray
    rates: np.ndarray  # by state
    visits: np.ndarray
    tally: np.ndarray  # int64: the solver's calls, and those that did not converge


def new_bench() -> Bench:
    deviations, path = np.zeros(LONGEST_WINDOW, np.float32), np.zeros(LONGEST_WINDOW, np.int64)
    by_state = np.zeros(STATE_COUNT), np.zeros(STATE_COUNT)
    return Bench(workspace(LONGEST_WINDOW), deviations, path, *by_state, np.zeros(2, np.int64))


@kernel
def quantize(bench: Bench, length: int) -> None:
    """A state's rate is the mean of the window's deviations in it, so quantizing keeps the window's mean."""
    for k in range(length):
        state = bench.path[k] = state_of(float(bench.deviations[k])) + TOP_STATE
        bench.rates[state] = bench.visits[state] = 0.0
    for k in range(length):
        state = bench.path[k]
        bench.visits[state] += 1
        bench.rates[state] += (bench.deviations[k] - bench.rates[state]) / bench.visits[state]


@kernel
def window_score(bench: Bench, length: int, service: float, plan: np.void) -> float:
    """Robust bandwidth over service rate; or, if that is sure to be at most 1, the mean over it."""
    quantize(bench, length)
    mean, ceiling = 0.0, -np.inf
    previous = bench.rates[bench.path[length - 1]]
    for k in range(length):
        rate = bench.rates[bench.path[k]]
        mean += rate / length
        ceiling = max(ceiling, (previous + rate) / 2)  # no cycle of states averages more than its best step
        previous = rate
    if plan.estimator == MEAN or (plan.screen and (length == 1 or ceiling <= service)):
        return mean / service
    load_path(bench.chain, bench.path[:length], bench.rates)
    bandwidth, converged = robust_bandwidth(bench.chain, plan.p[16] * length * service, -plan.p[15])
    bench.tally[0] += 1
    bench.tally[1] += not converged
    return bandwidth / service
