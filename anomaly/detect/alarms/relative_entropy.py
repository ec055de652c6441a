"""The relative-entropy tests of Paschalidis and Smaragdakis, for a change of rhythm at the same mean.

With n_ij transitions from state i to j in the window, and the reference's probabilities p:

    model-free   sum_j  n_j  log(n_j / (n p_j))
    Markov       sum_ij n_ij log(n_ij / (n_i p_ij))
"""

import math

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.detect.alarms.record import PATTERN, RECENT_SLOTS
from anomaly.detect.calibration.limits import PATTERN_TAILS
from anomaly.detect.markov.chain import CELLS, CENTRE, StateChain
from anomaly.detect.markov.states import MIDDLE, PATTERN_STATES, PATTERN_WINDOW, SLOW
from anomaly.detect.plan import SEVERE, Plan
from anomaly.detect.series import SeriesState, SlotContext

STRIDE = 8  # slots between tests
WARM_SLOTS = 3 * PATTERN_WINDOW  # before the reference is worth comparing with
_READY_SLOTS = 6 * PATTERN_WINDOW  # and before the limits are known
HOST_WAIT_SLOTS = 10 * PATTERN_WINDOW  # more for a host or prefix, whose rarer states take longer to show
_LEAST_PULSES = 8
_MOST_LEAN = 0.25  # states, on average
_LEAST_SWING = 0.8  # of the usual
_RESTLESS = 1.1  # of the usual
_N_LOG_N = np.array([n * math.log(max(n, 1)) for n in range(PATTERN_WINDOW + 1)])


@kernel
def _relative_entropies(chain: StateChain) -> tuple[float, float]:
    """Model-free and Markov, each times the window's length."""
    free, markov = -_N_LOG_N[min(chain.length, PATTERN_WINDOW)], 0.0
    for i in range(PATTERN_STATES):
        visits, row = 0, 0.0
        for cell in range(i * PATTERN_STATES, (i + 1) * PATTERN_STATES):
            count = chain.counts[cell]
            visits += count
            row += _N_LOG_N[count] + count * chain.surprisals[cell]
        markov += row - _N_LOG_N[visits]
        free += _N_LOG_N[visits] + visits * chain.surprisals[CELLS + i]
    return free, markov


@inlined
def _is_rhythm(chain: StateChain) -> bool:
    """Not if the window leans to one side without pulses, which is a change of level, or is merely calmer."""
    lean, swing, usual_swing, usual, pulses = 0.0, 0.0, 0.0, 0.0, 0
    for cell in range(CELLS):
        source, side = cell // PATTERN_STATES - CENTRE, cell % PATTERN_STATES - CENTRE
        lean += chain.counts[cell] * side
        swing += chain.counts[cell] * abs(side)
        usual_swing += chain.usual[cell] * abs(side)
        usual += chain.usual[cell]
        pulses += chain.counts[cell] * (source < 0 and side == CENTRE)
    level = abs(lean) <= _MOST_LEAN * PATTERN_WINDOW or pulses >= _LEAST_PULSES
    return level and swing * usual >= _LEAST_SWING * usual_swing * PATTERN_WINDOW


@kernel
def _is_restless(chain: StateChain) -> bool:
    """Whether the state moves more than usual. Long calm runs mostly mean that the forecast is lagging."""
    moves, usual_moves, usual = 0.0, 0.0, 0.0
    for cell in range(CELLS):
        move = abs(cell // PATTERN_STATES - cell % PATTERN_STATES)
        moves += chain.counts[cell] * move
        usual_moves += chain.usual[cell] * move
        usual += chain.usual[cell]
    return moves * usual > _RESTLESS * usual_moves * PATTERN_WINDOW


@kernel
def score_rhythm(series: SeriesState, context: SlotContext) -> None:
    """Leaves in `context` the test that is nearer its limit, or further past it."""
    entropies, all_tails = _relative_entropies(series.chain), series.calibration.tails
    tails = all_tails[PATTERN_TAILS, 0], all_tails[PATTERN_TAILS, 1]
    matters = entropies[0] > min(tails[0].highest, tails[0].limit) or entropies[1] > min(
        tails[1].highest, tails[1].limit
    )
    if matters and not _is_rhythm(series.chain):
        entropies = (0.0, 0.0)
    context.kind, context.lead, context.score = PATTERN, MIDDLE, -np.inf
    for test in range(2):
        tail = tails[test]
        tail.highest = max(tail.highest, entropies[test])
        if entropies[test] / tail.limit > context.score:
            context.score, context.limit = entropies[test] / tail.limit, tail.limit


@kernel
def _keeps_its_mean(series: SeriesState, least_sum: float) -> bool:
    """Within a factor of two. Traffic that merely starts or stops has no rhythm, nor has a trickle."""
    total, slots = 0.0, 0
    for k in range(RECENT_SLOTS):
        if series.observed[k] >= 0:
            total, slots = total + series.observed[k], slots + 1
    slow = series.baseline.forecasts[SLOW]
    before = max(slow.expected - series.baseline.climb, 0.0) ** 2 + slow.error**2
    return total >= least_sum and before / 2 < total / slots < 2 * before


@kernel
def has_new_rhythm(series: SeriesState, context: SlotContext, plan: Plan) -> bool:
    """Sessions come and go, so in records a new rhythm counts only once it has outlasted a whole window."""
    chain = series.chain
    score_rhythm(series, context)
    ready = series.baseline.age - context.automatic * HOST_WAIT_SLOTS > _READY_SLOTS
    over = context.score > 1 and ready and _keeps_its_mean(series, plan.least_excess)
    over = over and (context.score > SEVERE or _is_restless(chain))
    chain.streak = chain.streak + 1 if over else 0
    return chain.streak > (PATTERN_WINDOW // STRIDE if plan.counted else 0)
