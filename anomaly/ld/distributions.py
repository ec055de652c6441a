"""What arrives, or is served, in one slot in one state."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anomaly.ld import checks
from anomaly.ld.core.laws import Laws


class Poisson:
    """A Poisson number of items with this mean, each of size `unit`."""

    def __init__(self, mean: float, unit: float = 1.0) -> None:
        self.mean = checks.number("mean", mean, 0)
        self.unit = checks.number("unit", unit, 0, strict=True)

    def __repr__(self) -> str:
        return f"Poisson({self.mean!r}, {self.unit!r})"


class Empirical:
    """One of the given values, with equal or given weights.

    >>> Empirical([3, 1, 3, 3])
    Empirical([1.0, 3.0], [0.25, 0.75])
    """

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        given = checks.amounts("values", values, 1)
        mass = np.ones(len(given)) if weights is None else checks.amounts("weights", weights, 1)
        if len(mass) != len(given) or not mass.any():
            raise ValueError(f"weights must be {len(given)} numbers, one for each value, and not all 0")
        self.values, which = np.unique(given[mass > 0], return_inverse=True)
        self.weights = np.bincount(which, mass[mass > 0]) / mass.sum()

    def __repr__(self) -> str:
        return f"Empirical({self.values.tolist()}, {self.weights.tolist()})"


Rates = Sequence[float | Poisson | Empirical] | np.ndarray


def laws_of(rates: Any, states: int) -> Laws:
    """Check one rate or distribution for each state, and pack them for the kernels."""
    if isinstance(rates, Sequence) and any(isinstance(rate, Poisson | Empirical) for rate in rates):
        laws = _pack(rates)
    else:
        values = checks.amounts("rates", rates, 1)
        ones = np.ones(len(values))
        laws = Laws(np.arange(len(values) + 1), values, ones, np.zeros(len(values)), ones)
    if len(laws.poisson_mean) != states:
        raise ValueError(f"there are {states} states but {len(laws.poisson_mean)} rates")
    return laws


def _pack(rates: Rates) -> Laws:
    finite, means, units = [], np.zeros(len(rates)), np.ones(len(rates))
    for i, rate in enumerate(rates):
        if isinstance(rate, Poisson):
            means[i], units[i] = rate.mean, rate.unit
            finite.append(Empirical([0.0]))
        elif isinstance(rate, Empirical):
            finite.append(rate)
        else:
            finite.append(Empirical([checks.number(f"rates[{i}]", rate, 0)]))
    first = np.cumsum([0, *(len(law.values) for law in finite)])
    values = np.concatenate([law.values for law in finite])
    return Laws(first, values, np.concatenate([law.weights for law in finite]), means, units)


def are_fixed(laws: Laws) -> bool:
    return len(laws.values) == len(laws.poisson_mean) and not laws.poisson_mean.any()


def floors(laws: Laws) -> np.ndarray:
    return laws.values[laws.first[:-1]]


def peaks(laws: Laws) -> np.ndarray:
    return np.where(laws.poisson_mean > 0, math.inf, laws.values[laws.first[1:] - 1])


def magnitudes(laws: Laws) -> np.ndarray:
    """For each state, an amount that one slot seldom exceeds by much."""
    items = laws.poisson_mean + (laws.poisson_mean > 0)
    return laws.values[laws.first[1:] - 1] + items * laws.poisson_unit


def draw(laws: Laws, path: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    amounts = rng.poisson(laws.poisson_mean[path]) * laws.poisson_unit[path]
    for state in np.unique(path):
        atoms, slots = slice(laws.first[state], laws.first[state + 1]), np.flatnonzero(path == state)
        amounts[slots] += rng.choice(laws.values[atoms], len(slots), p=laws.weights[atoms])
    return amounts
