"""The estimators over every sliding window of a path, in one compiled call."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from anomaly.ld import checks
from anomaly.ld.core.chain import Chain, can_overflow, centre, load_counts, restart, workspace
from anomaly.ld.core.compiled import allocating_kernel, kernel
from anomaly.ld.core.descent import Minimum, Task, descend
from anomaly.ld.core.root import find_root
from anomaly.ld.core.search import search
from anomaly.ld.kernels import OverflowFigures, log_p4

TOLERANCE = 1e-6
FARTHEST_LEAN = 1e3  # a start that leans further from q_f than this is no better than q_f


class Windows(NamedTuple):
    """One element for each window, as in `Estimate`."""

    theta_star: np.ndarray
    log_p1: np.ndarray
    log_p2: np.ndarray
    log_p3: np.ndarray
    log_p4: np.ndarray
    converged: np.ndarray


class _WindowProblem(NamedTuple):
    service: float
    buffer: float
    mu: float
    restarts: int
    warm: bool


class _Memory(NamedTuple):
    """What the last window found: at q_f (only theta), then at the minima for l = 1 and 2."""

    theta: np.ndarray  # [3]
    bias: np.ndarray  # [3, label]
    lean: np.ndarray  # [3, label, label]: p / q_f


def estimate_windows(
    path: ArrayLike,
    rates: ArrayLike,
    service: float,
    buffer: float,
    mu: float = 2.0,
    *,
    window: int,
    step: int = 1,
    warm: bool = True,
    restarts: int = 0,
) -> Windows:
    """Estimates for path[0:window], path[step:step + window] and so on, each closed into a cycle.

    With `warm`, each descent starts from the minimum of the window before. Without restarts that is the
    only start, so the minimum may be a local one.

    >>> path = [0, 0, 0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1, 1, 1]
    >>> estimate_windows(path, [0, 8], service=5, buffer=20, window=8, step=4).log_p2.round(2).tolist()
    [-inf, -0.79, 0.0]
    """
    values = checks.amounts("rates", rates, 1)
    states = checks.path_of_states(path, len(values))
    window, step = checks.whole("window", window, 1), checks.whole("step", step, 1)
    question = _WindowProblem(
        checks.number("service", service, 0),
        checks.number("buffer", buffer, 0, strict=True),
        checks.number("mu", mu, 0),
        checks.whole("restarts", restarts, 0),
        bool(warm),
    )
    size = len(values)
    memory = _Memory(np.zeros(3), np.zeros((3, size)), np.ones((3, size, size)))
    results = np.empty((len(Windows._fields), max((len(states) - window) // step + 1, 0)))
    _slide(workspace(size), states, values, window, step, question, memory, results)
    return Windows(*results[:-1], results[-1] > 0)  # type: ignore[call-arg]


@allocating_kernel
def _slide(
    chain: Chain,
    path: np.ndarray,
    rates: np.ndarray,
    window: int,
    step: int,
    question: _WindowProblem,
    memory: _Memory,
    results: np.ndarray,
) -> None:
    counts = np.zeros((len(rates), len(rates)))
    first = last = 0
    for k in range(results.shape[1]):
        while last < k * step + window - 1:
            counts[path[last], path[last + 1]] += 1
            last += 1
        while first < k * step:
            counts[path[first], path[first + 1]] -= 1
            first += 1
        counts[path[last], path[first]] += 1
        load_counts(chain, counts, rates)
        counts[path[last], path[first]] -= 1
        found = _estimate(chain, question, memory)
        results[0, k], results[1, k], results[2, k] = found.theta_star, found.log_p1, found.log_p2
        results[3, k], results[4, k], results[5, k] = found.log_p3, found.log_p4, found.converged


@allocating_kernel
def _estimate(chain: Chain, question: _WindowProblem, memory: _Memory) -> OverflowFigures:
    if not can_overflow(chain, question.service):
        return OverflowFigures(math.inf, -math.inf, -math.inf, -math.inf, -math.inf, True)
    centre(chain, question.service)
    restart(chain)
    scale = chain.head[0].scale
    theta, _, found = find_root(chain, None, memory.theta[0] * scale, 0.0)
    memory.theta[0] = max(theta, 0.0) / scale if question.warm and found else 0.0
    if theta <= 0:
        return OverflowFigures(0.0, 0.0, 0.0, 0.0, 0.0, True)
    log_p1 = -question.buffer * theta / scale
    minimum, converged = Minimum(0.0, theta, False, 0, True), found
    log_p2 = log_p3 = 0.0
    for ell in range(1, 3):
        if not minimum.on_boundary:
            task = Task(ell * question.buffer / scale, math.inf, TOLERANCE)
            guess = _recall(chain, memory, ell) if memory.theta[ell] >= 0 and question.warm else minimum.theta
            minimum = descend(chain, None, task, guess)
            minimum = search(chain, None, task, minimum, question.restarts)
        _remember(chain, memory, ell, minimum)
        converged = converged and minimum.converged
        log_p2, log_p3 = log_p3, -minimum.value
    log_p2 = max(log_p2, log_p1, log_p3)
    return OverflowFigures(
        theta / scale, log_p1, log_p2, log_p3, log_p4(log_p2, log_p3, question.mu), converged
    )


@kernel
def _remember(chain: Chain, memory: _Memory, ell: int, minimum: Minimum) -> None:
    scale = chain.head[0].scale
    memory.theta[ell] = max(minimum.theta, 0.0) / scale if minimum.converged else -1.0
    for state in chain.states[: chain.head[0].states]:
        memory.bias[ell, state.label] = state.bias * scale
        for edge in chain.edges[state.first : state.stop]:
            lean = min(max(edge.p / edge.observed, 1 / FARTHEST_LEAN), FARTHEST_LEAN)
            memory.lean[ell, state.label, chain.states[edge.target].label] = lean


@kernel
def _recall(chain: Chain, memory: _Memory, ell: int) -> float:
    """Lean p away from this window's q_f as the last minimum leant from its own. Returns its theta."""
    scale = chain.head[0].scale
    for state in chain.states[: chain.head[0].states]:
        state.bias = memory.bias[ell, state.label] / scale
        row, total = chain.edges[state.first : state.stop], 0.0
        for edge in row:
            edge.p = edge.observed * memory.lean[ell, state.label, chain.states[edge.target].label]
            total += edge.p
        for edge in row:
            edge.p /= total
    return memory.theta[ell] * scale
