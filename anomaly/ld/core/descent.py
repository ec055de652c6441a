"""Algorithm B with the boundary repair.

The published step linearises theta* and so steps over the kink at theta* = 0, where the line search then
jams. Here the step minimises cost + weight * max(0, linearised theta). Away from the boundary that is
Algorithm B's own step; at the boundary it is a step of the boundary problem (least cost such that the mean
rate reaches the service rate), whose multiplier replaces the weight. So one descent takes the better of both.

The robust effective bandwidth has the same optimality conditions, with the objective given and the service
rate unknown, and is found by the same descent.
"""

import math
from typing import NamedTuple

from anomaly.ld.core.chain import Chain
from anomaly.ld.core.compiled import kernel
from anomaly.ld.core.laws import Randomness, set_net_rates
from anomaly.ld.core.perron import is_settled, settle
from anomaly.ld.core.root import find_root
from anomaly.ld.core.step import StepPlan, begin_step, cost_of_p, longest_step, move, plan

ARMIJO = 0.1
GROWTH = 8.0  # of a probability in one step; a longer leap can leave the basin that a start was meant for
SHORTEST_STEP = 1e-9
FLATTEST = 1e-100
ROUNDING = 1e-12
NEARLY = 1e3  # a search that rounding stops has converged if it is within this many tolerances


class Task(NamedTuple):
    """Minimise weight * theta* + cost, or, with a finite budget, maximise the excess while that equals it."""

    weight: float  # l U, in the chain's scale
    budget: float
    tolerance: float  # on the objective


class Iterate(NamedTuple):
    theta: float
    cost: float
    excess: float
    slope: float
    valid: bool


class Minimum(NamedTuple):
    value: float  # weight * theta* + cost, or minus the excess
    theta: float
    on_boundary: bool
    iterations: int
    converged: bool


@kernel
def descend(chain: Chain, randomness: Randomness | None, task: Task, theta: float) -> Minimum:
    """Go from the present p to a local minimum, and leave the way there in the chain's trace."""
    point = _evaluate(chain, randomness, task, theta)
    pull, penalty, length, converged = math.inf, 0.0, 0.0, False
    for iteration in range(len(chain.trace)):
        entry = chain.trace[iteration]
        entry.theta, entry.cost, entry.step = point.theta, point.cost, length
        full_pull = task.weight / point.slope
        most_rise = math.inf if task.budget < math.inf else point.theta * point.slope
        step = plan(chain, pull, full_pull, most_rise, task.budget)
        on_boundary = step.pull < full_pull
        pull = step.pull if on_boundary and step.pull > 0 else math.inf
        penalty = _penalty(task, point, step, penalty)
        goal = _predict(task, point, step)
        merit = _merit(task, point, penalty)
        promised = merit - _merit(task, goal, penalty)
        tolerance = task.tolerance + ROUNDING * abs(merit)
        if promised <= tolerance or not point.valid:
            converged = point.valid
            break

        length = longest_step(chain, GROWTH)
        mix = begin_step(chain, iteration > 0 and length == 1)
        shortest = SHORTEST_STEP * length
        while length > shortest:
            if move(chain, length, mix):
                guess = point.theta + length * (goal.theta - point.theta)
                trial = _evaluate(chain, randomness, task, max(guess, 0.0))
                if trial.valid and merit - _merit(task, trial, penalty) >= ARMIJO * length * promised:
                    break
            length, mix = (length / 2 if mix == 0 else length), 0.0
        else:
            move(chain, 0.0, 0.0)
            converged = promised <= NEARLY * tolerance
            break
        point = trial
        for edge in chain.edges[: chain.head[0].edges]:
            edge.last_goal = edge.goal
    value = _merit(task, goal, penalty) if converged else _objective(task, point)
    return Minimum(value, 0.0 if on_boundary else point.theta, on_boundary, iteration, converged)


@kernel
def _evaluate(chain: Chain, randomness: Randomness | None, task: Task, guess: float) -> Iterate:
    cost = cost_of_p(chain)
    if task.budget == math.inf:
        theta, slope, found = find_root(chain, randomness, guess, -math.inf)
        return Iterate(theta, cost, 0.0, max(slope, FLATTEST), found)
    theta = max(task.budget - cost, 0.0) / task.weight
    if randomness is not None:
        set_net_rates(chain, randomness, theta)
    tilt = settle(chain, theta)
    return Iterate(theta, cost, tilt.excess, max(tilt.slope, FLATTEST), is_settled(tilt, theta))


@kernel
def _predict(task: Task, point: Iterate, step: StepPlan) -> Iterate:
    """The goal, as the linearised problem sees it."""
    if task.budget == math.inf:
        return Iterate(point.theta - step.rise / point.slope, step.cost, 0.0, point.slope, True)
    theta = max(task.budget - step.cost, 0.0) / task.weight
    excess = point.excess + step.rise + point.slope * (theta - point.theta)
    return Iterate(theta, step.cost, excess, point.slope, True)


@kernel
def _penalty(task: Task, point: Iterate, step: StepPlan, last: float) -> float:
    """The price of missing the boundary: twice its multiplier, lowered only gradually (Powell's rule).

    The full weight would be exact too, but where it is far greater it rejects all but tiny steps along a
    curved boundary.
    """
    if task.budget < math.inf:
        needed = 2 / max(step.pull, FLATTEST)
        return max(needed, (needed + last) / 2)
    needed = 2 * step.pull * point.slope
    return min(max(needed, (needed + last) / 2), task.weight)


@kernel
def _merit(task: Task, point: Iterate, penalty: float) -> float:
    if task.budget < math.inf:
        return penalty * max(point.cost - task.budget, 0.0) - point.excess
    return point.cost + penalty * max(point.theta, 0.0)


@kernel
def _objective(task: Task, point: Iterate) -> float:
    return -point.excess if task.budget < math.inf else point.cost + task.weight * max(point.theta, 0.0)
