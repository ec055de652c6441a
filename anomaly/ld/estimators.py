"""The paper's estimators of the overflow probability, from transition counts."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from anomaly.ld import checks, distributions
from anomaly.ld.core.chain import centre, restart
from anomaly.ld.core.descent import Task, descend
from anomaly.ld.core.search import search
from anomaly.ld.counts import closing_transitions
from anomaly.ld.distributions import Rates
from anomaly.ld.kernels import BANDWIDTH_TOLERANCE, log_p4
from anomaly.ld.loaded import LoadedQueue, Service
from anomaly.ld.solvers import Solution, Solver, solve, solve_both

RESTARTS = 4
RESTARTS_IF_LARGE = 2
LARGE = 2500  # kinds of transition
MOST_TRANSITIONS = 1e18


@dataclass(frozen=True)
class Estimate:
    """Natural logarithms. If the queue cannot overflow, theta* is inf and they are -inf."""

    theta_star: float
    log_p1: float
    log_p2: float
    log_p3: float
    """For l = 2."""
    log_p4: float
    """At most 0."""
    converged: bool
    added: tuple[tuple[int, int], ...]
    """Transitions that were counted once to make the counts irreducible."""


class Problem:
    """An observed source: transition counts, and for each state a rate per slot or a distribution.

    A transition that was never seen keeps probability 0, and a state that was never visited is left out.

    >>> problem = Problem([[90, 10], [10, 30]], [0, 8])
    >>> result = problem.estimate(service=5, buffer=200)
    >>> round(result.log_p1, 2), round(result.log_p2, 2), round(result.log_p4, 2)
    (-15.38, -5.48, -2.01)
    >>> round(problem.robust_bandwidth(buffer=200, overflow=1e-6), 2)
    6.73
    """

    def __init__(self, counts: ArrayLike, rates: Rates) -> None:
        self._counts = checks.amounts("counts", counts, 2)
        self._laws = distributions.laws_of(rates, len(self._counts))
        if not self._counts.any():
            raise ValueError("counts are all 0: there is no transition to learn from")
        if self._counts.max() > MOST_TRANSITIONS:
            raise ValueError(f"counts must be at most {MOST_TRANSITIONS:g}, not {self._counts.max():g}")
        self._added = tuple(closing_transitions(self._counts))
        for transition in self._added:
            self._counts[transition] += 1

    def estimate(
        self,
        service: Service,
        buffer: float,
        mu: float = 2.0,
        *,
        solver: Solver = "repaired",
        restarts: int | None = None,
    ) -> Estimate:
        """theta* and P^I, P^II, P^III(2) and P^IV(mu)."""
        buffer, mu = checks.number("buffer", buffer, 0, strict=True), checks.number("mu", mu, 0)
        restarts = self._restarts(restarts)
        queue = LoadedQueue(self._counts, self._laws, service)
        if solver == "repaired":
            theta_star, log_p2, log_p3, converged = solve_both(queue, buffer, restarts)
        else:
            first, second = (solve(queue, ell * buffer, solver, restarts) for ell in (1, 2))
            theta_star, log_p2, log_p3 = first.trace[0].theta, first.log_p, second.log_p
            converged = first.converged and second.converged
        logs = 0.0 - buffer * theta_star, log_p2, log_p3, log_p4(log_p2, log_p3, mu)
        return Estimate(theta_star, *logs, converged, self._added)

    def minimise(
        self,
        service: Service,
        buffer: float,
        ell: float = 1.0,
        *,
        solver: Solver = "repaired",
        restarts: int | None = None,
    ) -> Solution:
        """P^III(ell), with the minimising transition matrix and the solver's trace."""
        weight = checks.number("buffer", buffer, 0, strict=True) * checks.number("ell", ell, 0, strict=True)
        queue = LoadedQueue(self._counts, self._laws, service)
        return solve(queue, weight, solver, self._restarts(restarts))

    def robust_bandwidth(self, buffer: float, overflow: float, *, restarts: int | None = None) -> float:
        """The least constant service rate at which P^II is at most `overflow`.

        It is the greatest Lambda(t, p) / t, at t = (-log(overflow) - n I3(p)) / buffer, over p with t >= 0.
        """
        buffer = checks.number("buffer", buffer, 0, strict=True)
        if not 0 < checks.number("overflow", overflow) < 1:
            raise ValueError(f"overflow must be a probability between 0 and 1, not {overflow:g}")
        queue = LoadedQueue(self._counts, self._laws, 0.0)
        peak, offset = float(queue.states["value"].max()), 0.0
        if queue.randomness is None:
            if peak == queue.states["value"].min():
                return peak
            offset = peak
            centre(queue.chain, offset)
            restart(queue.chain)
            queue.scale = float(queue.chain.head["scale"][0])
        task = Task(queue.weight(buffer), -math.log(overflow), BANDWIDTH_TOLERANCE)
        first = descend(queue.chain, queue.randomness, task, 0.0)
        best = search(queue.chain, queue.randomness, task, first, self._restarts(restarts))
        if not best.converged:
            raise ArithmeticError("the search for the robust bandwidth did not converge")
        return min(offset - best.value * queue.scale, peak)

    def _restarts(self, given: int | None) -> int:
        """How many cycles the repaired solver starts from, besides q_f."""
        if given is not None:
            return checks.whole("restarts", given, 0)
        return RESTARTS if np.count_nonzero(self._counts) <= LARGE else RESTARTS_IF_LARGE
