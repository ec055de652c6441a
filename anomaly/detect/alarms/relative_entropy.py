"""The relative-entropy tests of Paschalidis and Smaragdakis, for a change of rhythm at the same mean.

With n_ij transitions from state i to j in the window, and the reference's probabilities p:

    model-free   sum_j  n_j  log(n_j / (n p_j))
    Markov       sum_ij n_ij log(n_ij / (n_i p_ij))
"""

import math

import numpy as np

from anomaly.detect.alarms.record import PATTERN, PATTERN_STATES, PATTERN_WINDOW, RECENT_SLOTS
from anomaly.detect.compiled import Struct, hot_part, part
from anomaly.detect.series import MIDDLE, PATTERN_TAILS, SLOW

STRIDE = 8  # slots between tests
WARM_SLOTS = 3 * PATTERN_WINDOW  # before the reference is worth comparing with
READY_SLOTS = 6 * PATTERN_WINDOW  # and before the limits are known
HOST_WAIT_SLOTS = 10 * PATTERN_WINDOW  # more for a host or prefix, whose rarer states take longer to show
_CELLS = PATTERN_STATES**2
_PSEUDO_COUNT = 0.5
_CENTRE = PATTERN_STATES // 2
_LEAST_PULSES = 8
_MOST_LEAN = 0.25  # states, on average
_LEAST_SWING = 0.8  # of the usual
_RESTLESS = 1.1  # of the usual
_MEMORY = 4096  # transitions
_N_LOG_N = np.array([n * math.log(max(n, 1)) for n in range(PATTERN_WINDOW + 1)])


@hot_part
def add_state(rhythm: Struct, state: int, ordinary: bool) -> None:
    """A transition joins the reference as it leaves the window, and only if it is ordinary."""
    place = rhythm.length & (PATTERN_WINDOW - 1)
    if rhythm.length >= PATTERN_WINDOW:
        rhythm.counts[rhythm.path[place]] -= 1
        rhythm.usual[rhythm.path[place]] += np.float32(ordinary)
    transition = rhythm.state * PATTERN_STATES + state
    rhythm.counts[transition] += 1
    rhythm.path[place], rhythm.state = transition, state
    rhythm.length += 1


@part
def empty_rhythm(rhythm: Struct) -> None:
    rhythm.length, rhythm.streak, rhythm.state = 0, 0, _CENTRE
    for cell in range(_CELLS):
        rhythm.counts[cell] = 0


@part
def forget_rhythm(rhythm: Struct) -> None:
    for cell in range(_CELLS):
        rhythm.usual[cell] = 0.0


@part
def refresh_reference(rhythm: Struct) -> None:
    usual, total = rhythm.usual, 0.0
    for cell in range(_CELLS):
        total += usual[cell] + _PSEUDO_COUNT
    for i in range(PATTERN_STATES):
        row = 0.0
        for cell in range(i * PATTERN_STATES, (i + 1) * PATTERN_STATES):
            row += usual[cell] + _PSEUDO_COUNT
        rhythm.surprisals[_CELLS + i] = math.log(total / row)
        for cell in range(i * PATTERN_STATES, (i + 1) * PATTERN_STATES):
            rhythm.surprisals[cell] = math.log(row / (usual[cell] + _PSEUDO_COUNT))
            if total > _MEMORY:
                usual[cell] *= 0.75


@part
def _relative_entropies(rhythm: Struct) -> tuple[float, float]:
    """Model-free and Markov, each times the window's length."""
    free, markov = -_N_LOG_N[min(rhythm.length, PATTERN_WINDOW)], 0.0
    for i in range(PATTERN_STATES):
        visits, row = 0, 0.0
        for cell in range(i * PATTERN_STATES, (i + 1) * PATTERN_STATES):
            count = rhythm.counts[cell]
            visits += count
            row += _N_LOG_N[count] + count * rhythm.surprisals[cell]
        markov += row - _N_LOG_N[visits]
        free += _N_LOG_N[visits] + visits * rhythm.surprisals[_CELLS + i]
    return free, markov


@hot_part
def _is_rhythm(rhythm: Struct) -> bool:
    """Not if the window leans to one side without pulses, which is a change of level, or is merely calmer."""
    lean, swing, usual_swing, usual, pulses = 0.0, 0.0, 0.0, 0.0, 0
    for cell in range(_CELLS):
        source, side = cell // PATTERN_STATES - _CENTRE, cell % PATTERN_STATES - _CENTRE
        lean += rhythm.counts[cell] * side
        swing += rhythm.counts[cell] * abs(side)
        usual_swing += rhythm.usual[cell] * abs(side)
        usual += rhythm.usual[cell]
        pulses += rhythm.counts[cell] * (source < 0 and side == _CENTRE)
    level = abs(lean) <= _MOST_LEAN * PATTERN_WINDOW or pulses >= _LEAST_PULSES
    return level and swing * usual >= _LEAST_SWING * usual_swing * PATTERN_WINDOW


@part
def is_restless(rhythm: Struct) -> bool:
    """Whether the state moves more than usual. Long calm runs mostly mean that the forecast is lagging."""
    moves, usual_moves, usual = 0.0, 0.0, 0.0
    for cell in range(_CELLS):
        move = abs(cell // PATTERN_STATES - cell % PATTERN_STATES)
        moves += rhythm.counts[cell] * move
        usual_moves += rhythm.usual[cell] * move
        usual += rhythm.usual[cell]
    return moves * usual > _RESTLESS * usual_moves * PATTERN_WINDOW


@part
def score_rhythm(series: Struct, case: Struct) -> None:
    """Leaves in `case` the test that is nearer its limit, or further past it."""
    entropies, tails = _relative_entropies(series.rhythm), series.tails[PATTERN_TAILS]
    matters = entropies[0] > min(tails[0].highest, tails[0].limit) or entropies[1] > min(
        tails[1].highest, tails[1].limit
    )
    if matters and not _is_rhythm(series.rhythm):
        entropies = (0.0, 0.0)
    case.kind, case.lead, case.score = PATTERN, MIDDLE, -np.inf
    for test in range(2):
        tail = tails[test]
        tail.highest = max(tail.highest, entropies[test])
        if entropies[test] / tail.limit > case.score:
            case.score, case.limit = entropies[test] / tail.limit, tail.limit


@part
def keeps_its_mean(series: Struct, least_sum: float) -> bool:
    """Within a factor of two. Traffic that merely starts or stops has no rhythm, nor has a trickle."""
    total, slots = 0.0, 0
    for k in range(RECENT_SLOTS):
        if series.observed[k] >= 0:
            total, slots = total + series.observed[k], slots + 1
    slow = series.forecasts[SLOW]
    before = max(slow.expected - series.climb, 0.0) ** 2 + slow.error**2
    return total >= least_sum and before / 2 < total / slots < 2 * before
