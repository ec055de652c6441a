"""The quantizer: deviations from the expected rate, in mean errors, to Markov states.

State 0 is "as expected". States 1 and 2 cover ordinary noise, and from there each is twice as wide as the
last, so that a flood is not clipped to "busy". Negative states mirror them.

>>> [state_of(deviation) for deviation in (0.2, -1.0, 2.0, 5.0, 1000.0)]
[0, -1, 2, 3, 11]
"""

import math

from anomaly.core.compiled import inlined

FIRST_EDGE, SECOND_EDGE = 0.6, 1.8
TOP_STATE = 40
STATE_COUNT = 2 * TOP_STATE + 1
PATTERN_STATE_NAMES = ("far below", "below", "as expected", "above", "far above")
PATTERN_STATES = len(PATTERN_STATE_NAMES)
# Under Gaussian noise: how often each is visited, and its mean deviation.
GAUSSIAN_SHARES, GAUSSIAN_RATES = (0.075, 0.24, 0.37, 0.24, 0.075), (-2.36, -1.11, 0.0, 1.11, 2.36)

WINDOWS = (1, 4, 16)  # slots; surges and drops are judged over each
LONGEST_WINDOW = WINDOWS[-1]
PATTERN_WINDOW = 64
WINDOW_COUNT = len(WINDOWS)
FAST, MIDDLE, SLOW = range(WINDOW_COUNT)


@inlined
def state_of(deviation: float) -> int:
    size = abs(deviation)
    state = int(size > FIRST_EDGE)
    if size > SECOND_EDGE:
        state = 2 + int(min(math.log2(size / SECOND_EDGE), TOP_STATE - 2))
    return state if deviation > 0 else -state


@inlined
def pattern_state_of(residual: float, error: float) -> int:
    """The same with the ladder folded into its first rung, and counted from 0."""
    near, far = FIRST_EDGE * error, SECOND_EDGE * error
    return int(residual >= -far) + int(residual >= -near) + int(residual > near) + int(residual > far)
