"""theta*, the rate at which the tail of the queue decays, for known transition probabilities."""

import math

import numpy as np

from anomaly.ld.core.root import find_root
from anomaly.ld.loaded import LoadedQueue, Service
from anomaly.ld.process import MarkovProcess


def theta_star(arrivals: MarkovProcess, service: Service) -> float:
    """The largest root of Lambda_A(theta) + Lambda_B(-theta): P[queue >= U] falls as exp(-U theta*).

    It is inf if the queue is bounded, and otherwise 0 if it is unstable.

    >>> coin = MarkovProcess([[0.75, 0.25], [0.75, 0.25]], [0, 2])
    >>> math.isclose(theta_star(coin, 1), math.log(3)), theta_star(coin, 0.4), theta_star(coin, 2)
    (True, 0.0, inf)
    """
    return _solve(arrivals, service)[1]


def theta_star_gradient(arrivals: MarkovProcess, service: Service) -> np.ndarray:
    """The partial derivatives of theta* in each p(i, j) of the arrivals; zeros where theta* is 0 or inf.

    Rows must keep summing to 1, so only differences within a row describe a feasible change.
    """
    queue, theta = _solve(arrivals, service)
    if not 0 < theta < math.inf:
        return np.zeros_like(arrivals.transitions)
    # One more step, from the root itself, makes the eigenvectors as exact as the root.
    scaled, slope, _ = find_root(queue.chain, queue.randomness, theta * queue.scale, -math.inf)
    rate, bias, share = (queue.states[name] for name in ("rate", "bias", "share"))
    with np.errstate(over="ignore", divide="ignore"):
        exponents = np.log(share.clip(0))[:, None] + scaled * (rate + bias - bias[:, None])
        return -np.exp(exponents) / (scaled * slope * queue.scale)


def _solve(arrivals: MarkovProcess, service: Service) -> tuple[LoadedQueue, float]:
    queue = LoadedQueue(arrivals.transitions, arrivals._laws, service)
    theta, _, found = queue.root()
    if not found:
        raise ArithmeticError("the search for theta* did not converge")
    return queue, theta / queue.scale
