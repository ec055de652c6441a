"""The paper's step: linearise theta*, keep I3 exact, and minimise row by row."""

import math
from typing import NamedTuple

from anomaly.ld.core.chain import Chain
from anomaly.ld.core.compiled import kernel

ROW_TOLERANCE = 1e-9
PULL_TOLERANCE = 1e-8
MAX_STEPS = 100


class StepPlan(NamedTuple):
    pull: float  # the weight of the excess against the cost
    rise: float  # of the linearised excess, from p to the goal
    cost: float  # at the goal


@kernel
def cost_term(count: float, observed: float, p: float) -> float:
    """One transition's part of n I3. Adding p / q_f - 1, which sums to 0, avoids cancellation at large n."""
    ratio = p / observed
    return count * (ratio - 1 - math.log(ratio))


@kernel
def cost_of_p(chain: Chain) -> float:
    cost = 0.0
    for edge in chain.edges[: chain.head[0].edges]:
        cost += cost_term(edge.count, edge.observed, edge.p)
    return cost


@kernel
def aim(chain: Chain, pull: float) -> tuple[float, float]:
    """Set the goal to the minimum of cost - pull * (gain . p). Returns the rise and its derivative in pull.

    This is the paper's p(i, j) = q(i, j) / (l s dtheta*/dp(i, j) - w_i). The reciprocal of a row's sum is
    concave in w_i, so Newton's method on it needs no bracket.
    """
    rise = rise_slope = 0.0
    for state in chain.states[: chain.head[0].states]:
        row = chain.edges[state.first : state.stop]
        top, least, mean = -math.inf, 0.0, 0.0
        for edge in row:
            mean += edge.p * edge.gain
            if edge.gain > top:
                top, least = edge.gain, edge.count
        offset = max(least, state.visits - pull * (top - mean))
        for _ in range(MAX_STEPS):
            total = total_slope = first = second = 0.0
            for edge in row:
                shortfall = top - edge.gain
                inverse = 1 / (offset + pull * shortfall)
                edge.goal = edge.count * inverse
                total += edge.goal
                total_slope += edge.goal * inverse
                first += edge.goal * inverse * shortfall
                second += edge.goal * inverse * shortfall * shortfall
            if abs(total - 1) <= ROW_TOLERANCE:
                break
            offset = max(least, offset + total * (total - 1) / total_slope)
        inverse = 1 / total
        for edge in row:
            edge.goal *= inverse
            rise += (edge.goal - edge.p) * edge.gain
        rise_slope += second - first * first / total_slope
    return rise, rise_slope


@kernel
def plan(chain: Chain, pull: float, full_pull: float, most_rise: float, most_cost: float) -> StepPlan:
    """Aim with the full pull, or with the greatest that keeps to a limit on the rise or on the cost.

    One of the limits is infinite. Reaching the other means that the step ends on the boundary theta = 0.
    """
    low, high = 0.0, math.inf
    pull = min(pull, full_pull)
    for _ in range(MAX_STEPS):
        rise, slope = aim(chain, pull)
        if most_cost < math.inf:
            # The cost is nearly quadratic in the pull, so its square root suits Newton's method.
            root = math.sqrt(_cost_of_goal(chain))
            over, slope = root - math.sqrt(most_cost), slope * pull / (2 * root)
        else:
            over = rise - most_rise
        if (over <= 0 and pull == full_pull) or (over >= 0 and pull == 0):
            break
        low, high = (pull, high) if over < 0 else (low, pull)
        proposal = pull - over / slope if slope > 0 else math.copysign(math.inf, -over)
        if abs(proposal - pull) <= PULL_TOLERANCE * pull or high - low <= PULL_TOLERANCE * pull:
            break
        if not low < proposal < high and high < math.inf:
            proposal = (low + high) / 2 if low > 0 else high / 8
            if proposal < PULL_TOLERANCE**2 * min(full_pull, 1.0):
                proposal = 0.0
        pull = min(proposal, full_pull)
    return StepPlan(pull, rise, _cost_of_goal(chain))


@kernel
def _cost_of_goal(chain: Chain) -> float:
    cost = 0.0
    for edge in chain.edges[: chain.head[0].edges]:
        cost += cost_term(edge.count, edge.observed, edge.goal)
    return cost


@kernel
def longest_step(chain: Chain, growth: float) -> float:
    length = 1.0
    for edge in chain.edges[: chain.head[0].edges]:
        if edge.goal > growth * edge.p:
            length = min(length, (growth - 1) * edge.p / (edge.goal - edge.p))
    return length


@kernel
def begin_step(chain: Chain, with_memory: bool) -> float:
    """Remember p, and return how much of the last goal to mix into this one (Anderson's secant), or 0."""
    along = norm = 0.0
    for edge in chain.edges[: chain.head[0].edges]:
        if with_memory:
            change = edge.goal - edge.p - (edge.last_goal - edge.origin)
            weighted = change * edge.count / (edge.p * edge.p)
            along += weighted * (edge.goal - edge.p)
            norm += weighted * change
        edge.origin = edge.p
    return along / norm if norm > 0 and along < norm else 0.0


@kernel
def move(chain: Chain, length: float, mix: float) -> bool:
    """Put p this far from the origin towards the goal. False if mixing took it out of the simplex."""
    for edge in chain.edges[: chain.head[0].edges]:
        edge.p = (1 - length) * edge.origin + length * edge.goal
        if mix != 0:
            edge.p += mix * (edge.last_goal - edge.goal)
            if edge.p <= 0:
                return False
    return True
