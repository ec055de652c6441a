"""The Perron root of p(i, j) exp(theta rate(j)), by Newton's method on its logarithm.

With the right eigenvector written as exp(theta bias), every row i says

    log(sum_j p(i, j) exp(theta (rate(j) + bias(j)))) / theta - bias(i) = excess.

The Jacobian is that of the tilted chain's Poisson equation, so a step is one linear solve. Periodic chains
need no care, nothing overflows, and at theta = 0 the excess is the mean rate.
"""

import math
from typing import NamedTuple

from anomaly.ld.core.chain import Chain
from anomaly.ld.core.compiled import kernel

SMALLEST_EXPONENT = 1e-7  # nearer to theta = 0 the slope is lost in rounding, and is taken from here
UNDERFLOW = 1e-200
DISCOUNT = 1e-13  # keeps the system regular when the tilted chain all but falls apart
LOG_RANGE = 50.0  # no transition is rarer than exp(-this), as far as the bound on the bias is concerned
ROUNDING = 4e-15
SETTLED = 1e-6  # the error in the excess is the square of this
MAX_STEPS = 300


class Tilt(NamedTuple):
    excess: float
    slope: float  # d excess / d theta
    moved: float  # the range of the change in the bias; 0 if the rows already agreed
    reach: float  # the range of rate + bias


@kernel
def settle(chain: Chain, theta: float) -> Tilt:
    """Solve for the excess at theta, starting from the present bias."""
    for _ in range(MAX_STEPS):
        tilt = newton_step(chain, theta)
        if is_settled(tilt, theta):
            break
    return tilt


@kernel
def is_settled(tilt: Tilt, theta: float) -> bool:
    return tilt.moved * max(abs(theta), 1 / tilt.reach) <= SETTLED


@kernel
def newton_step(chain: Chain, theta: float) -> Tilt:
    """Improve the bias once. Leaves the tilted chain, its shares and the gains, as of before the step."""
    states, matrix = chain.states[: chain.head[0].states], chain.matrix
    size = len(states)
    low, high, last = math.inf, -math.inf, states[size - 1].bias
    for state in states:
        state.bias -= last
        low = min(low, state.rate + state.bias)
        high = max(high, state.rate + state.bias)
    reach = high - low if high > low else 1.0
    at = theta if abs(theta) * reach > SMALLEST_EXPONENT else SMALLEST_EXPONENT / reach
    disagreement = _linearise(chain, at, theta, high if at > 0 else low)
    _eliminate(chain)
    _substitute(chain)

    agreed = disagreement <= ROUNDING * min(max(abs(low), abs(high)), _largest_bias(chain, theta))
    least = most = 0.0
    for i in range(size):
        state = states[i]
        free = i < size - 1 and not agreed
        step = matrix[i, size] if free else 0.0
        least, most = min(least, step), max(most, step)
        state.bias += step
        state.bias_slope = matrix[i, size + 1] if i < size - 1 else 0.0
        factor = state.share / at
        for edge in chain.edges[state.first : state.stop]:
            edge.gain *= factor
    return Tilt(matrix[size - 1, size], matrix[size - 1, size + 1], most - least, reach)


@kernel
def _largest_bias(chain: Chain, theta: float) -> float:
    """A bound on the true bias, which a step can overshoot vastly before the next one mends it."""
    largest = 0.0
    for state in chain.states[: chain.head[0].states]:
        largest = max(largest, abs(state.rate))
    return chain.head[0].states * (2 * largest + LOG_RANGE / abs(theta))


@kernel
def _linearise(chain: Chain, at: float, theta: float, top: float) -> float:
    """Fill in the Newton system, and return how far the rows are from agreeing on the excess.

    The last state's bias stays put, and its column belongs to the excess. The right-hand sides are each
    row's own value of the excess, and the derivative of that in theta.
    """
    states, matrix = chain.states[: chain.head[0].states], chain.matrix
    size = len(states)
    for state in states:
        exponent = at * (state.rate + state.bias - top)
        if exponent > -0.5:
            state.weight_less_one = math.expm1(exponent)
            state.weight = state.weight_less_one + 1
        else:
            state.weight = math.exp(exponent)
            state.weight_less_one = state.weight - 1
    low, high = math.inf, -math.inf
    for i in range(size):
        state = states[i]
        level = _tilt_row(chain, i, at, top)
        for j in range(size):
            matrix[i, j] = 0.0
        leaving = spread = slope = 0.0
        for edge in chain.edges[state.first : state.stop]:
            target = states[edge.target]
            spread += edge.tilted * (target.rate + target.bias - level)
            slope += edge.tilted * target.slope
            if edge.target != i:
                matrix[i, edge.target] = -edge.tilted
                leaving += edge.tilted
        matrix[i, i] = leaving + DISCOUNT
        matrix[i, size - 1] = 1.0
        excess = level - state.bias + (theta - at) * spread / at
        matrix[i, size] = excess
        matrix[i, size + 1] = spread / at + slope
        low, high = min(low, excess), max(high, excess)
    return high - low


@kernel
def _tilt_row(chain: Chain, i: int, theta: float, top: float) -> float:
    """Tilt row i, and return log(sum_j p(i, j) exp(theta (rate(j) + bias(j)))) / theta."""
    states = chain.states
    row = chain.edges[states[i].first : states[i].stop]
    total = total_less_one = 0.0
    for edge in row:
        edge.gain = states[edge.target].weight
        total += edge.p * edge.gain
        total_less_one += edge.p * states[edge.target].weight_less_one
    if total < UNDERFLOW:
        highest = -math.inf
        for edge in row:
            highest = max(highest, theta * (states[edge.target].rate + states[edge.target].bias))
        top, total, total_less_one = highest / theta, 0.0, -1.0
        for edge in row:
            edge.gain = math.exp(theta * (states[edge.target].rate + states[edge.target].bias) - highest)
            total += edge.p * edge.gain
    inverse = 1 / total
    for edge in row:
        edge.tilted = edge.p * edge.gain * inverse
        edge.gain = edge.gain * inverse - 1
    return top + (math.log1p(total_less_one) if total_less_one > -0.5 else math.log(total)) / theta


@kernel
def _eliminate(chain: Chain) -> None:
    """LU with partial pivoting, in place, carrying both right-hand sides along."""
    states, matrix, size = chain.states, chain.matrix, chain.head[0].states
    for i in range(size):
        states[i].row = i
    for k in range(size - 1):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        if pivot != k:
            states[k].row, states[pivot].row = states[pivot].row, states[k].row
            for j in range(size + 2):
                matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        if matrix[k, k] == 0:
            matrix[k, k] = DISCOUNT
        inverse = 1 / matrix[k, k]
        above = matrix[k, k + 1 : size + 2]
        for i in range(k + 1, size):
            if matrix[i, k] != 0:
                factor = matrix[i, k] * inverse
                matrix[i, k] = factor
                below = matrix[i, k + 1 : size + 2]
                for j in range(len(above)):
                    below[j] -= factor * above[j]


@kernel
def _substitute(chain: Chain) -> None:
    """Solve for both right-hand sides. The last row of the inverse is the stationary distribution."""
    states, matrix, size = chain.states, chain.matrix, chain.head[0].states
    for i in range(size - 1, -1, -1):
        first, second = matrix[i, size], matrix[i, size + 1]
        share = 1 / matrix[i, i] if i == size - 1 else 0.0
        for j in range(i + 1, size):
            first -= matrix[i, j] * matrix[j, size]
            second -= matrix[i, j] * matrix[j, size + 1]
            share -= matrix[j, i] * states[states[j].row].share
        matrix[i, size] = first / matrix[i, i]
        matrix[i, size + 1] = second / matrix[i, i]
        states[states[i].row].share = share
