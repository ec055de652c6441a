"""The solver's memory: an irreducible chain, stored as the transitions that were seen."""

from typing import NamedTuple

import numpy as np

from anomaly.ld.core.compiled import kernel

# A cycle whose mean exceeds the service rate by less than this part of the rates does so by rounding.
CYCLE_TOLERANCE = 1e-14

MAX_ITERATIONS = 1000

TRACE = np.dtype([("theta", "f8"), ("cost", "f8"), ("step", "f8")], align=True)

HEAD = np.dtype([("states", "u4"), ("edges", "u4"), ("scale", "f8")], align=True)

STATE = np.dtype(
    [
        ("first", "u4"),  # its row is edges[first:stop]
        ("stop", "u4"),
        ("label", "u4"),  # its number in the caller's arrays
        ("row", "u4"),  # the state whose equation pivoting has moved here
        ("visits", "f8"),
        ("value", "f8"),  # arrivals per slot in the caller's unit; the peak, if they are random
        ("rate", "f8"),  # the excess of this state alone
        ("slope", "f8"),  # d rate / d theta
        ("bias", "f8"),  # log(right Perron vector) / theta; at theta = 0, the Poisson equation's solution
        ("bias_slope", "f8"),  # d bias / d theta
        ("weight", "f8"),  # exp(theta (rate + bias)), up to a factor
        ("weight_less_one", "f8"),
        ("share", "f8"),  # stationary probability under the tilted chain
    ],
    align=True,
)

EDGE = np.dtype(
    [
        ("target", "u4"),
        ("count", "f8"),
        ("observed", "f8"),  # q_f
        ("p", "f8"),
        ("tilted", "f8"),  # the chain that p follows while the queue builds up
        ("gain", "f8"),  # d excess / d p, up to a constant in each row
        ("goal", "f8"),  # the minimum of the linearised problem
        ("origin", "f8"),  # p before the step
        ("last_goal", "f8"),  # of the iteration before
        ("best", "f8"),  # p at the least minimum so far
    ],
    align=True,
)


class Chain(NamedTuple):
    head: np.ndarray  # HEAD[1]: how much of the arrays is in use, and the unit of `rate`
    states: np.ndarray
    edges: np.ndarray
    matrix: np.ndarray  # scratch for one linear system with two right-hand sides
    trace: np.ndarray  # of the last descent


def workspace(max_states: int) -> Chain:
    """Memory for one problem at a time, with at most this many visited states."""
    return Chain(
        np.zeros(1, HEAD),
        np.zeros(max_states, STATE),
        np.zeros(max_states**2, EDGE),
        np.zeros((max_states, max_states + 2)),
        np.zeros(MAX_ITERATIONS, TRACE),
    )


@kernel
def load_path(chain: Chain, path: np.ndarray, rates: np.ndarray) -> None:
    """Count a path of states closed into a cycle, which is irreducible on the states that it visits."""
    size = 0
    for label in path:
        if _position(chain, size, label) == size:
            chain.states[size].label = label
            chain.states[size].value = rates[label]
            size += 1
    for i in range(size):
        for j in range(size):
            chain.matrix[i, j] = 0.0
    source = _position(chain, size, path[len(path) - 1])
    for label in path:
        target = _position(chain, size, label)
        chain.matrix[source, target] += 1.0
        source = target
    _gather_edges(chain, size)


@kernel
def load_counts(chain: Chain, counts: np.ndarray, rates: np.ndarray) -> None:
    """Take transition counts that are irreducible on the states that they visit."""
    size = 0
    for label in range(len(counts)):
        visits = 0.0
        for count in counts[label]:
            visits += count
        if visits > 0:
            chain.states[size].label = label
            chain.states[size].value = rates[label]
            size += 1
    for i in range(size):
        for j in range(size):
            chain.matrix[i, j] = counts[chain.states[i].label, chain.states[j].label]
    _gather_edges(chain, size)


@kernel
def _position(chain: Chain, size: int, label: int) -> int:
    for i in range(size):
        if chain.states[i].label == label:
            return i
    return size


@kernel
def _gather_edges(chain: Chain, size: int) -> None:
    used = 0
    for i in range(size):
        state = chain.states[i]
        state.first = used
        state.visits = 0.0
        for j in range(size):
            state.visits += chain.matrix[i, j]
        for j in range(size):
            if chain.matrix[i, j] > 0:
                edge = chain.edges[used]
                edge.target = j
                edge.count = chain.matrix[i, j]
                edge.observed = edge.count / state.visits
                used += 1
        state.stop = used
    chain.head[0].states = size
    chain.head[0].edges = used


@kernel
def centre(chain: Chain, service: float) -> None:
    """Subtract the service rate from every state's value, and scale the result to at most 1."""
    scale = 0.0
    for state in chain.states[: chain.head[0].states]:
        scale = max(scale, abs(state.value - service))
    chain.head[0].scale = scale if scale > 0 else 1.0
    for state in chain.states[: chain.head[0].states]:
        state.rate = (state.value - service) / chain.head[0].scale
        state.slope = 0.0


@kernel
def restart(chain: Chain) -> None:
    """Go back to p = q_f, and forget the last eigenvector."""
    for edge in chain.edges[: chain.head[0].edges]:
        edge.p = edge.observed
    for state in chain.states[: chain.head[0].states]:
        state.bias = 0.0


@kernel
def can_overflow(chain: Chain, service: float) -> bool:
    """Whether some cycle of states averages above the service rate (Bellman-Ford). Overwrites the bias."""
    states = chain.states[: chain.head[0].states]
    for state in states:
        state.bias = 0.0
    for _ in range(len(states) + 1):
        longer = False
        for i in range(len(states)):
            state = states[i]
            net = state.value - service - CYCLE_TOLERANCE * max(abs(state.value), abs(service))
            for edge in chain.edges[state.first : state.stop]:
                if edge.target == i and net > 0:
                    return True
                if net + states[edge.target].bias > state.bias:
                    state.bias = net + states[edge.target].bias
                    longer = True
        if not longer:
            return False
    return True
