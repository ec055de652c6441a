"""The estimators for callers that are numba kernels themselves: fixed rates, constant service, no checks.

Load a window into a workspace, then ask any number of questions about it. Nothing is allocated, and no
answer depends on what the workspace held before. Rates and service are per slot, in the buffer's unit, and
may be negative.

>>> import numpy as np
>>> chain = workspace(16)
>>> load_path(chain, np.array([0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 0]), np.array([1.0, 9.0]))
>>> needed, converged = robust_bandwidth(chain, 20.0, -3.0)
>>> round(needed, 3), round(overflow(chain, needed, 20.0, 2.0).log_p2, 3)
(7.159, -3.0)
"""

import math
from typing import NamedTuple

from anomaly.ld.core.chain import Chain, can_overflow, centre, load_counts, load_path, restart, workspace
from anomaly.ld.core.compiled import kernel
from anomaly.ld.core.descent import Task, descend
from anomaly.ld.core.root import find_root

__all__ = [
    "Chain",
    "OverflowFigures",
    "load_counts",
    "load_path",
    "overflow",
    "robust_bandwidth",
    "workspace",
]

LOG_TOLERANCE = 1e-7
BANDWIDTH_TOLERANCE = 1e-9  # of the range of the rates


class OverflowFigures(NamedTuple):
    """Natural logarithms. If the queue cannot overflow, theta* is inf and they are -inf."""

    theta_star: float
    log_p1: float
    log_p2: float
    log_p3: float  # for l = 2
    log_p4: float
    converged: bool


@kernel
def overflow(chain: Chain, service: float, buffer: float, mu: float) -> OverflowFigures:
    """All four estimates for the loaded window."""
    if not can_overflow(chain, service):
        return OverflowFigures(math.inf, -math.inf, -math.inf, -math.inf, -math.inf, True)
    centre(chain, service)
    restart(chain)
    theta, _, found = find_root(chain, None, 0.0, 0.0)
    if theta <= 0:
        return OverflowFigures(0.0, 0.0, 0.0, 0.0, 0.0, True)
    weight = buffer / chain.head[0].scale
    first = second = descend(chain, None, Task(weight, math.inf, LOG_TOLERANCE), theta)
    if not first.on_boundary:
        second = descend(chain, None, Task(2 * weight, math.inf, LOG_TOLERANCE), first.theta)
    log_p2, log_p3 = -first.value, -second.value
    converged = found and first.converged and second.converged
    theta_star = theta / chain.head[0].scale
    return OverflowFigures(theta_star, -weight * theta, log_p2, log_p3, log_p4(log_p2, log_p3, mu), converged)


@kernel
def robust_bandwidth(chain: Chain, buffer: float, log_threshold: float) -> tuple[float, bool]:
    """The least service rate at which log P^II is at most the (negative) threshold, and if it converged."""
    low, high = math.inf, -math.inf
    for state in chain.states[: chain.head[0].states]:
        low, high = min(low, state.value), max(high, state.value)
    if low == high:
        return high, True
    centre(chain, high)
    restart(chain)
    task = Task(buffer / chain.head[0].scale, -log_threshold, BANDWIDTH_TOLERANCE)
    best = descend(chain, None, task, 0.0)
    return min(high - best.value * chain.head[0].scale, high), best.converged


@kernel
def log_p4(log_p2: float, log_p3: float, mu: float) -> float:
    """log(P^II + mu sqrt(P^III - (P^II)^2)), at most 0."""
    gap = 2 * log_p2 - log_p3
    if mu == 0 or not gap < 0:
        return log_p2
    spread = math.log(mu) + (log_p3 + math.log(-math.expm1(gap))) / 2
    return min(max(log_p2, spread) + math.log1p(math.exp(-abs(log_p2 - spread))), 0.0)
