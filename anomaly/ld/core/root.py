"""theta*: the root of the excess."""

import math

from anomaly.ld.core.chain import Chain
from anomaly.ld.core.compiled import kernel
from anomaly.ld.core.laws import Randomness, set_net_rates
from anomaly.ld.core.perron import MAX_STEPS, ROUNDING, SETTLED, is_settled, newton_step

FIRST_STRIDE = 4.0  # with rates of order 1
GROWTH = 3.0
TRUSTED_EXTRAPOLATION = 5.0  # in the logarithm of the eigenvector


@kernel
def find_root(
    chain: Chain, randomness: Randomness | None, theta: float, lowest: float
) -> tuple[float, float, bool]:
    """The root, the excess's slope there, and whether it was found, starting from a guess.

    If the guess is `lowest` and the root lies below, that is returned instead.

    Newton's method moves theta and the eigenvector together. Theta waits until the sign of the excess is
    certain, so that a bracket can guard it.
    """
    low, high, last_stride = -math.inf, math.inf, math.inf
    for _ in range(MAX_STEPS):
        if randomness is not None:
            set_net_rates(chain, randomness, theta)
        tilt = newton_step(chain, theta)
        settled = is_settled(tilt, theta)
        if not settled and abs(theta) * tilt.moved**2 > abs(tilt.excess):
            continue
        if theta == lowest and tilt.excess >= -ROUNDING:
            return lowest, tilt.slope, True
        stride = -tilt.excess / tilt.slope if tilt.slope > 0 else math.copysign(math.inf, -tilt.excess)
        precision = SETTLED * max(abs(theta), 0.1 / tilt.reach)
        if settled and abs(stride) <= precision:
            return theta + stride, tilt.slope, True
        if settled and high - low <= SETTLED * precision:
            return theta, tilt.slope, True
        if abs(stride) > precision:
            low, high = (theta, high) if tilt.excess < 0 else (low, theta)
            longest = max(FIRST_STRIDE, GROWTH * abs(theta))
            stride = min(max(stride, -longest), longest)
            crawling = abs(stride) > 0.75 * last_stride and high - low < math.inf
            if crawling or not low < theta + stride < high:
                stride = (low + high) / 2 - theta
            last_stride = abs(stride)
        theta += stride
        _extrapolate_bias(chain, theta, stride)
    return theta, tilt.slope, False


@kernel
def _extrapolate_bias(chain: Chain, theta: float, stride: float) -> None:
    states = chain.states[: chain.head[0].states]
    for state in states:
        if not abs(theta * stride * state.bias_slope) < TRUSTED_EXTRAPOLATION:
            return
    for state in states:
        state.bias += stride * state.bias_slope
