"""Further starts, because the objective is not convex.

A queue overflows when the chain stays on cycles of busy states, and each local minimum blames different
cycles. Descent from q_f finds the one that is likeliest under q_f, and can miss one that was seen so rarely
that making it likely costs little. So each further start adds imagined laps of one cycle to the counts.
"""

import math

import numpy as np

from anomaly.ld.core.chain import Chain
from anomaly.ld.core.compiled import allocating_kernel, kernel
from anomaly.ld.core.cycles import promising_cycles
from anomaly.ld.core.descent import Minimum, Task, descend
from anomaly.ld.core.laws import Randomness

SIGNIFICANT = 10.0  # tolerances
HOPELESS = 5.0  # a cycle that alone costs this many times the minimum is tried only if none is cheaper
LEAST_SLACK = 1e-3
DIFFERENT = 3.0  # the ratio from which two numbers of laps are both worth a start


@allocating_kernel
def search(chain: Chain, randomness: Randomness | None, task: Task, best: Minimum, restarts: int) -> Minimum:
    """Try this many cycles to improve on the minimum that `descend` has just found. Leaves p at the best."""
    if restarts == 0:
        return best
    bias = np.empty(chain.head[0].states)
    _keep(chain, bias)
    service, slack = -best.value if task.budget < math.inf else 0.0, 0.0
    for state in chain.states[: chain.head[0].states]:
        slack += state.visits * (service - state.rate)
    # The laps should fill the buffer, or make the sample as a whole unstable if that takes fewer.
    needed = min(task.weight, max(abs(slack), LEAST_SLACK))
    starts = promising_cycles(chain, service, needed, restarts)
    objective, cheapest = task.budget if task.budget < math.inf else best.value, math.inf
    for cost in starts.costs:
        cheapest = min(cheapest, cost)
    for k in range(restarts * (2 if task.weight > DIFFERENT * needed else 1)):
        cost = starts.costs[k % restarts]
        if cost == math.inf or cost > max(cheapest, HOPELESS * objective):
            continue
        laps = starts.laps[k] if k < restarts else starts.laps[k - restarts] * task.weight / needed
        _add_laps(chain, starts.cycles[k % restarts], laps)
        found = descend(chain, randomness, task, max(best.theta, 0.0))
        margin = SIGNIFICANT * task.tolerance * (int(best.converged) - int(found.converged) + 0.5)
        if found.value < best.value - margin:
            best = found
            _keep(chain, bias)
    for edge in chain.edges[: chain.head[0].edges]:
        edge.p = edge.best
    for i in range(len(bias)):
        chain.states[i].bias = bias[i]
    return best


@kernel
def _keep(chain: Chain, bias: np.ndarray) -> None:
    for edge in chain.edges[: chain.head[0].edges]:
        edge.best = edge.p
    for i in range(len(bias)):
        bias[i] = chain.states[i].bias


@kernel
def _add_laps(chain: Chain, cycle: np.ndarray, laps: float) -> None:
    for i in range(len(cycle)):
        state = chain.states[i]
        state.bias = 0.0
        for index in range(state.first, state.stop):
            edge = chain.edges[index]
            extra = laps if cycle[i] >= 0 else 0.0
            edge.p = (edge.count + (extra if index == cycle[i] else 0.0)) / (state.visits + extra)
