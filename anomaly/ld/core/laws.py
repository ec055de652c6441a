"""Random arrivals within a state, and Markov-modulated service, as rates that depend on theta."""

import math
from typing import NamedTuple

import numpy as np

from anomaly.ld.core.chain import Chain
from anomaly.ld.core.compiled import kernel
from anomaly.ld.core.perron import settle

LARGEST_EXPONENT = 200.0
SERIES_BELOW = 1e-5


class Laws(NamedTuple):
    """By label: a finite distribution plus an independent Poisson number of equal units."""

    first: np.ndarray  # int64[labels + 1]; a label's atoms are first[label]:first[label + 1]
    values: np.ndarray
    weights: np.ndarray
    poisson_mean: np.ndarray
    poisson_unit: np.ndarray


class Randomness(NamedTuple):
    """The kernels take None in its place for fixed rates and constant service, and compile without it."""

    arrivals: Laws
    service: Laws
    server: Chain  # the service's own chain; one state if it is constant


@kernel
def set_net_rates(chain: Chain, randomness: Randomness, theta: float) -> None:
    """Give each state its own effective bandwidth at theta, less the service's effective capacity."""
    scale = chain.head[0].scale
    set_rates(randomness.server, randomness.service, -theta, scale)
    capacity = settle(randomness.server, -theta)
    set_rates(chain, randomness.arrivals, theta, scale)
    for state in chain.states[: chain.head[0].states]:
        state.rate -= capacity.excess
        state.slope += capacity.slope


@kernel
def set_rates(chain: Chain, laws: Laws, theta: float, scale: float) -> None:
    """Set each state's rate to log(eta(theta)) / theta, in units of `scale`."""
    for state in chain.states[: chain.head[0].states]:
        atoms = slice(laws.first[state.label], laws.first[state.label + 1])
        rate, slope = _finite(laws.values[atoms], laws.weights[atoms], theta / scale)
        mean, unit = laws.poisson_mean[state.label], laws.poisson_unit[state.label]
        growth, growth_slope = _relative_growth(min(theta / scale * unit, LARGEST_EXPONENT))
        state.rate = (rate + mean * unit * growth) / scale
        state.slope = slope / scale / scale + mean * (unit / scale) ** 2 * growth_slope


@kernel
def _relative_growth(x: float) -> tuple[float, float]:
    """(exp(x) - 1) / x and its derivative."""
    if abs(x) < SERIES_BELOW:
        return 1 + x / 2 + x * x / 6, 0.5 + x / 3
    growth = math.expm1(x) / x
    return growth, (math.exp(x) - growth) / x


@kernel
def _finite(values: np.ndarray, weights: np.ndarray, theta: float) -> tuple[float, float]:
    """log(E exp(theta X)) / theta and its derivative, for ascending values."""
    if abs(theta) * (values[-1] - values[0]) < SERIES_BELOW:
        mean = variance = third = 0.0
        for k in range(len(values)):
            mean += weights[k] * values[k]
        for k in range(len(values)):
            variance += weights[k] * (values[k] - mean) ** 2
            third += weights[k] * (values[k] - mean) ** 3
        return mean + theta * (variance / 2 + theta * third / 6), variance / 2 + theta * third / 3
    top = values[-1] if theta > 0 else values[0]
    total = total_less_one = moment = 0.0
    for k in range(len(values)):
        exponent = theta * (values[k] - top)
        weight = weights[k] * math.exp(exponent)
        total += weight
        total_less_one += weights[k] * math.expm1(exponent)
        moment += weight * (values[k] - top)
    level = (math.log1p(total_less_one) if total > 0.5 else math.log(total)) / theta
    return top + level, (moment / total - level) / theta
