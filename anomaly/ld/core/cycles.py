"""The cycles of states by which the queue could overflow most cheaply."""

import math
from typing import NamedTuple

import numpy as np

from anomaly.ld.core.chain import CYCLE_TOLERANCE, Chain
from anomaly.ld.core.compiled import allocating_kernel, kernel

LONGEST_CYCLE = 16
CYCLE_WORK = 2e6  # the number of edges that one pass may relax; large dense chains have short cycles enough
SAME_COST = 1e-12


class Starts(NamedTuple):
    cycles: np.ndarray  # [start, state]: the edge by which the cycle leaves the state, or -1
    laps: np.ndarray  # how many it takes
    costs: np.ndarray  # inf where there is no cycle


class _Ways(NamedTuple):
    """The best ways to one state, the home."""

    scores: np.ndarray  # by edge
    totals: np.ndarray  # [k, i]: the greatest sum of scores over k steps from i to home
    choices: np.ndarray  # [k, i]: the first edge of that way
    cycle: np.ndarray


@allocating_kernel
def promising_cycles(chain: Chain, service: float, needed: float, count: int) -> Starts:
    """The cheapest cycles to go round until `needed` has been queued, of those that two passes propose.

    The first pass looks for busy cycles. The second weighs that against cost, at the first's best price.
    """
    size, edges = chain.head[0].states, chain.head[0].edges
    longest = min(size, LONGEST_CYCLE, max(2, int(CYCLE_WORK / size / edges)))
    starts = Starts(np.empty((count, size), np.int64), np.empty(count), np.empty(count))
    choices, cycle = np.empty((longest, size), np.int64), np.empty(size, np.int64)
    ways = _Ways(np.empty(edges), np.empty((longest, size)), choices, cycle)
    for k in range(count):
        starts.costs[k] = math.inf
    price, laps = 1.0, 0.0
    for _ in range(2):
        for state in chain.states[:size]:
            for index in range(state.first, state.stop):
                cost = _cost_of_laps(state.visits, chain.edges[index].count, laps)
                ways.scores[index] = price * (state.rate - service) - cost
        for home in range(size):
            if chain.states[home].rate > service:
                _find_ways(chain, home, ways)
                _offer_cycles(chain, home, ways, service, needed, starts)
        least = math.inf
        for k in range(count):
            if starts.costs[k] < least:
                least, laps = starts.costs[k], starts.laps[k]
        if least == math.inf or longest <= 2:
            break
        price = least * laps / needed
    return starts


@kernel
def _cost_of_laps(visits: float, count: float, laps: float) -> float:
    """One state's part of the objective, if the queue overflowed by one cycle alone."""
    cost = visits * math.log1p(laps / visits) - count * math.log1p(laps / count)
    return cost + laps * math.log((visits + laps) / (count + laps))


@kernel
def _find_ways(chain: Chain, home: int, ways: _Ways) -> None:
    size, totals = chain.head[0].states, ways.totals
    for i in range(size):
        totals[0, i] = 0.0 if i == home else -math.inf
    for steps in range(1, len(totals)):
        for i in range(size):
            most = -math.inf
            for index in range(chain.states[i].first, chain.states[i].stop):
                target = chain.edges[index].target
                total = totals[steps - 1, target] + ways.scores[index]
                if total > most and target != i and i != home:
                    most, ways.choices[steps, i] = total, index
            totals[steps, i] = most


@kernel
def _offer_cycles(
    chain: Chain, home: int, ways: _Ways, service: float, needed: float, starts: Starts
) -> None:
    """For each edge out of home, the cycle with the best mean score that meets no state twice."""
    for index in range(chain.states[home].first, chain.states[home].stop):
        steps, most = -1, -math.inf
        for k in range(len(ways.totals)):
            mean = (ways.scores[index] + ways.totals[k, chain.edges[index].target]) / (k + 1)
            if mean > most and _follow(chain, home, np.int64(index), k, ways):
                steps, most = k, mean
        if steps >= 0 and _follow(chain, home, np.int64(index), steps, ways):
            _offer(chain, ways.cycle, service, needed, starts)


@kernel
def _follow(chain: Chain, home: int, index: int, steps: int, ways: _Ways) -> bool:
    """Write down the cycle that leaves home by this edge. False if it meets a state twice."""
    for i in range(len(ways.cycle)):
        ways.cycle[i] = -1
    ways.cycle[home] = index
    for left in range(steps, 0, -1):
        at = chain.edges[index].target
        if ways.cycle[at] >= 0:
            return False
        index = ways.cycle[at] = ways.choices[left, at]
    return True


@kernel
def _offer(chain: Chain, cycle: np.ndarray, service: float, needed: float, starts: Starts) -> None:
    """Keep the cycle in place of the dearest, unless it is there already."""
    growth = cost = 0.0
    for i in range(len(cycle)):
        if cycle[i] >= 0:
            growth += chain.states[i].rate - service
    if growth <= CYCLE_TOLERANCE:
        return
    for i in range(len(cycle)):
        if cycle[i] >= 0:
            cost += _cost_of_laps(chain.states[i].visits, chain.edges[cycle[i]].count, needed / growth)
    dearest = 0
    for k in range(len(starts.costs)):
        if abs(starts.costs[k] - cost) <= SAME_COST * cost:
            return
        if starts.costs[k] > starts.costs[dearest]:
            dearest = k
    if cost < starts.costs[dearest]:
        starts.costs[dearest], starts.laps[dearest] = cost, needed / growth
        for i in range(len(cycle)):
            starts.cycles[dearest, i] = cycle[i]
