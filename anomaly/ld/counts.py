"""Transition counts, and the graph that they span."""

import numpy as np
from numpy.typing import ArrayLike

from anomaly.ld import checks


def count_transitions(path: ArrayLike, states: int | None = None, *, cycle: bool = False) -> np.ndarray:
    """Count the steps of a path of states numbered from 0; with `cycle`, also one from last to first.

    >>> count_transitions([0, 0, 1, 0, 1]).tolist(), count_transitions([0, 0, 1, 0, 1], cycle=True).tolist()
    ([[1, 2], [1, 0]], [[1, 2], [2, 0]])
    """
    visited = checks.path_of_states(path, states)
    size = int(visited.max()) + 1 if states is None else states
    pairs = visited * size + np.roll(visited, -1)
    return np.bincount(pairs if cycle else pairs[:-1], minlength=size * size).reshape(size, size)


def reachable(matrix: np.ndarray) -> np.ndarray:
    """[i, j] is True if some way, perhaps of no steps, leads from i to j."""
    reach = (matrix > 0) | np.eye(len(matrix), dtype=bool)
    while not reach.all():
        steps = reach.astype(np.float32)
        further = steps @ steps > 0
        if np.array_equal(further, reach):
            break
        reach = further
    return reach


def closing_transitions(counts: np.ndarray) -> list[tuple[int, int]]:
    """The transitions that make counts irreducible on the states that they visit; none if they are.

    One leads from every class that is never left to every other class that is never entered. It starts at
    the state with most arrivals over departures, and ends at the state with fewest (the first, in a tie).
    For the counts of one path, that is the step from its last state back to its first.

    >>> closing_transitions(count_transitions([2, 2, 0, 2, 0, 3, 3]))
    [(3, 2)]
    """
    arrivals, departures = counts.sum(axis=0), counts.sum(axis=1)
    visited = np.flatnonzero(arrivals + departures)
    reach = reachable(counts if len(visited) == len(counts) else counts[np.ix_(visited, visited)])
    if reach.all():
        return []
    surplus = (arrivals - departures)[visited]
    classes = np.unique(reach & reach.T, axis=0)
    ends, starts = [], []
    for k, members in enumerate(classes):
        if not reach[np.ix_(members, ~members)].any():
            ends.append((k, int(visited[members][surplus[members].argmax()])))
        if not reach[np.ix_(~members, members)].any():
            starts.append((k, int(visited[members][surplus[members].argmin()])))
    return sorted((end, start) for k, end in ends for other, start in starts if other != k)


def greatest_cycle_mean(matrix: np.ndarray, values: np.ndarray) -> float:
    """The highest average of the values over a cycle of an irreducible matrix (Karp's theorem).

    >>> greatest_cycle_mean(np.array([[1, 1], [1, 0]]), np.array([1.0, 7.0]))
    4.0
    """
    if np.isinf(values.max()):
        return float(values.max())
    size = len(values)
    steps = np.where(matrix > 0, values, -np.inf)
    walks = np.zeros((size + 1, size))
    for k in range(size):
        walks[k + 1] = (walks[k][:, None] + steps).max(axis=0)
    return float(((walks[size] - walks[:size]) / np.arange(size, 0, -1)[:, None]).min(axis=0).max())
