"""The minimum of l U theta*(p) + n I3(p), by each of the solvers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from anomaly.ld.core.chain import MAX_ITERATIONS, restart
from anomaly.ld.core.descent import Minimum, Task, descend
from anomaly.ld.core.search import search
from anomaly.ld.core.step import aim, cost_of_p
from anomaly.ld.kernels import LOG_TOLERANCE
from anomaly.ld.loaded import LoadedQueue

Solver = Literal["repaired", "A", "B"]

# The paper leaves these to the implementer.
EPSILON = 1e-10
BETA = 0.5
SIGMA = 1e-4
SHORTEST_STEP = 1e-12
STATIONARY = 1e-5  # the most that the linearised problem may still promise at a minimum


class Iteration(NamedTuple):
    log_p: float  # minus the objective
    theta: float
    step: float  # the length of the step that led here; 0 at the start


@dataclass(frozen=True, eq=False)
class Solution:
    log_p: float
    """log P^III(l), which for l = 1 is log P^II."""
    theta: float
    """theta* at the minimum: 0 if that lies on the boundary, where the mean rate equals the service rate."""
    transitions: np.ndarray
    """The minimising p: the likeliest way for the sample to have misled."""
    converged: bool
    """Whether the optimality conditions hold. A solver that merely stopped has not converged."""
    trace: tuple[Iteration, ...]
    """The descent from q_f. If a further start found a lower minimum, it ends short of `log_p`."""


def solve(queue: LoadedQueue, buffer: float, solver: Solver, restarts: int) -> Solution:
    """`buffer` is l U."""
    if solver not in _SOLVERS:
        raise ValueError(f"solver must be one of {', '.join(_SOLVERS)}, not {solver!r}")
    restart(queue.chain)
    theta, _, found = queue.root()
    if not 0 < theta < math.inf:
        log_p = -theta if theta else 0.0
        return Solution(log_p, theta, queue.transitions(), found, (Iteration(log_p, theta, 0.0),))
    return _SOLVERS[solver](queue, queue.weight(buffer), theta, restarts)


def solve_both(queue: LoadedQueue, buffer: float, restarts: int) -> tuple[float, float, float, bool]:
    """theta*, log P^II and log P^III(2) by the repaired solver, and whether all of them converged."""
    theta, _, converged = queue.root()
    if not 0 < theta < math.inf:
        return theta, 0.0 - theta, 0.0 - theta, converged
    weight = queue.weight(buffer)

    def minimum(ell: int, guess: float) -> Minimum:
        task = Task(ell * weight, math.inf, LOG_TOLERANCE)
        local = descend(queue.chain, queue.randomness, task, guess)
        return search(queue.chain, queue.randomness, task, local, restarts)

    first = minimum(1, theta)
    second = first if first.on_boundary else minimum(2, first.theta)  # the boundary does not depend on l
    if second.value - weight * second.theta < first.value - STATIONARY:
        first = minimum(1, second.theta)
    # These orders hold exactly, and P^IV must not see them broken by rounding.
    theta_star = theta / queue.scale
    log_p2 = -min(first.value, buffer * theta_star)
    log_p3 = min(max(-second.value, 2 * log_p2), log_p2)
    return theta_star, log_p2, log_p3, converged and first.converged and second.converged


def _repaired(queue: LoadedQueue, weight: float, theta: float, restarts: int) -> Solution:
    task = Task(weight, math.inf, LOG_TOLERANCE)
    first = descend(queue.chain, queue.randomness, task, theta)
    trace = tuple(
        Iteration(-cost - weight * max(root, 0.0), max(root, 0.0) / queue.scale, step)
        for root, cost, step in queue.chain.trace[: first.iterations + 1].tolist()
    )
    best = search(queue.chain, queue.randomness, task, first, restarts)
    theta = max(best.theta, 0.0) / queue.scale
    return Solution(-best.value, theta, queue.transitions(), best.converged, trace)


def _published(queue: LoadedQueue, weight: float, theta: float, _: int, *, armijo: bool) -> Solution:
    """Algorithm A, or with the Armijo rule Algorithm B, step for step as in the paper."""
    edges = queue.edges

    def objective() -> tuple[float, float, float]:
        """Its value, theta*, and the factor that turns the gains into -l U grad theta*."""
        root, slope, _ = queue.root()
        return weight * root + cost_of_p(queue.chain), root, weight / slope if root > 0 else 0.0

    value, theta, pull = objective()
    trace = [Iteration(-value, theta / queue.scale, 0.0)]
    while len(trace) < MAX_ITERATIONS:
        aim(queue.chain, pull)
        origin, direction = edges["p"].copy(), edges["goal"] - edges["p"]
        descent = float((pull * edges["gain"] + edges["count"] / origin) @ direction)
        last, step = value, 1.0
        while True:
            edges["p"] = origin + step * direction
            value, theta, pull = objective()
            if not armijo or last - value >= SIGMA * step * descent or step < SHORTEST_STEP:
                break
            step *= BETA
        trace.append(Iteration(-value, theta / queue.scale, step))
        if last - value < EPSILON:
            break
    return Solution(-value, theta / queue.scale, queue.transitions(), descent <= STATIONARY, tuple(trace))


_SOLVERS: dict[str, Callable[[LoadedQueue, float, float, int], Solution]] = {
    "repaired": _repaired,
    "A": partial(_published, armijo=False),
    "B": partial(_published, armijo=True),
}
