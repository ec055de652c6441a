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
DIFFERENT = 3.0  # the ratio from which two numbers of laps are both worth a start


@allocating_kernel
def search(chain: Chain, randomness: Randomness | None, task: Task, best: Minimum, restarts: int) -> Minimum:
    """Try this many cycles to improve on the minimum that `descend` has just found. Leaves p at the best."""
    if restarts == 0:
        return best
    edges = chain.edges[: chain.head[0].edges]
    for edge in edges:
        edge.best = edge.p
    service, slack = -best.value if task.budget < math.inf else 0.0, 0.0
    for state in chain.states[: chain.head[0].states]:
        slack += state.visits * (service - state.rate)
    # The laps should fill the buffer, or make the sample as a whole unstable if that takes fewer.
    needed = min(task.weight, abs(slack))
    starts = promising_cycles(chain, service, needed, restarts)
    for k in range(restarts * (2 if task.weight > DIFFERENT * needed else 1)):
        if starts.costs[k % restarts] == math.inf:
            continue
        laps = starts.laps[k] if k < restarts else starts.laps[k - restarts] * task.weight / needed
        _add_laps(chain, starts.cycles[k % restarts], laps)
        found = descend(chain, randomness, task, 0.0)
        margin = SIGNIFICANT * task.tolerance * (int(best.converged) - int(found.converged) + 0.5)
        if found.value < best.value - margin:
            best = found
            for edge in edges:
                edge.best = edge.p
    for edge in edges:
        edge.p = edge.best
    return best


@kernel
def _add_laps(chain: Chain, cycle: np.ndarray, laps: float) -> None:
    for i in range(len(cycle)):
        state = chain.states[i]
        state.bias = 0.0
        for index in range(state.first, state.stop):
            edge = chain.edges[index]
            extra = laps if cycle[i] >= 0 else 0.0
            edge.p = (edge.count + (extra if index == cycle[i] else 0.0)) / (state.visits + extra)
