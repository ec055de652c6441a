"""A Markov-modulated process whose transition probabilities are known."""

import math

import numpy as np
from numpy.typing import ArrayLike

from anomaly.ld import checks, distributions
from anomaly.ld.core.chain import Chain, load_counts, restart, workspace
from anomaly.ld.core.compiled import allocating_kernel
from anomaly.ld.core.laws import set_rates
from anomaly.ld.core.perron import settle
from anomaly.ld.counts import greatest_cycle_mean, reachable
from anomaly.ld.distributions import Rates

ROW_SUM_TOLERANCE = 1e-6
FARTHEST_THETA = 1e7  # times the scale; the rate function has reached its limit by then


class MarkovProcess:
    """Arrivals or service: an irreducible chain, and for each state a rate per slot or a distribution.

    >>> source = MarkovProcess([[0.9, 0.1], [0.3, 0.7]], [0, 8])
    >>> round(source.mean, 6), round(source.effective_bandwidth(0.1), 3)
    (2.0, 4.991)
    """

    def __init__(self, transitions: ArrayLike, rates: Rates) -> None:
        matrix = checks.amounts("transitions", transitions, 2)
        sums = matrix.sum(axis=1)
        worst = int(np.abs(sums - 1).argmax())
        if abs(sums[worst] - 1) > ROW_SUM_TOLERANCE:
            raise ValueError(f"row {worst} of transitions sums to {sums[worst]:g}, not 1")
        if not reachable(matrix).all():
            raise ValueError("transitions must be irreducible: every state must lead to every other")
        self.transitions: np.ndarray = matrix / sums[:, None]
        self._laws = distributions.laws_of(rates, len(matrix))
        self._scale = float(distributions.magnitudes(self._laws).max()) or 1.0

    @property
    def mean(self) -> float:
        return self.effective_bandwidth(0.0)

    @property
    def stationary(self) -> np.ndarray:
        chain = self._chain()
        settle(chain, 0.0)
        return chain.states["share"].copy()

    @property
    def sustained_range(self) -> tuple[float, float]:
        """The lowest and the highest average that the process can keep up for ever."""
        lowest = -greatest_cycle_mean(self.transitions, -distributions.floors(self._laws))
        return lowest + 0.0, greatest_cycle_mean(self.transitions, distributions.peaks(self._laws))

    def log_mgf(self, theta: float) -> float:
        """Lambda(theta): the logarithm of the Perron root of p(i, j) eta_j(theta)."""
        return self.effective_bandwidth(theta) * theta

    def effective_bandwidth(self, theta: float) -> float:
        """Lambda(theta) / theta: the constant service under which these arrivals have theta* = theta."""
        return self._bandwidth(checks.number("theta", theta))[0]

    def effective_capacity(self, theta: float) -> float:
        """-Lambda(-theta) / theta: the constant arrivals under which this service has theta* = theta."""
        return self._bandwidth(-checks.number("theta", theta))[0]

    def rate_function(self, rate: float) -> float:
        """Lambda*(rate), the supremum of theta rate - Lambda(theta); inf outside `sustained_range`."""
        from scipy.optimize import brentq  # only here, because importing SciPy takes half a second

        rate = checks.number("rate", rate)
        lowest, highest = self.sustained_range
        if not lowest - 1e-14 * self._scale <= rate <= highest + 1e-14 * self._scale:
            return math.inf

        def shortfall(scaled: float) -> float:
            return rate - self._bandwidth(scaled / self._scale)[1]

        theta = math.copysign(1.0, shortfall(0.0))
        while theta * shortfall(theta) > 0 and abs(theta) < FARTHEST_THETA:
            theta *= 2
        if theta * shortfall(theta) < 0:
            theta = brentq(shortfall, 0.0, theta)
        theta /= self._scale
        return max(theta * (rate - self.effective_bandwidth(theta)), 0.0)

    def sample(self, slots: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A stationary path of states, and the amount in each of its slots."""
        draws = rng.random(checks.whole("slots", slots, 1))
        path = _walk(self.stationary.cumsum(), self.transitions.cumsum(axis=1), draws)
        return path, distributions.draw(self._laws, path, rng)

    def _chain(self) -> Chain:
        chain = workspace(len(self.transitions))
        load_counts(chain, self.transitions, np.zeros(len(self.transitions)))
        restart(chain)
        return chain

    def _bandwidth(self, theta: float) -> tuple[float, float]:
        """Lambda(theta) / theta, and Lambda'(theta)."""
        chain, scaled = self._chain(), theta * self._scale
        set_rates(chain, self._laws, scaled, self._scale)
        tilt = settle(chain, scaled)
        return tilt.excess * self._scale, (tilt.excess + scaled * tilt.slope) * self._scale


@allocating_kernel
def _walk(start: np.ndarray, rows: np.ndarray, draws: np.ndarray) -> np.ndarray:
    path = np.empty(len(draws), np.int64)
    cumulative = start
    for k in range(len(draws)):
        state = 0
        while cumulative[state] <= draws[k] * cumulative[-1]:
            state += 1
        path[k] = state
        cumulative = rows[state]
    return path
