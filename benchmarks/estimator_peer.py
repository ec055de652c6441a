"""The estimators' problem solved by SciPy's SLSQP with analytic gradients, and random problems to try.

It shares no code with anomaly.ld, so the tests use it as a check too.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.sparse.csgraph import connected_components

SHAPES = ("dense", "sparse", "sticky", "banded", "periodic")


class Case(NamedTuple):
    counts: np.ndarray
    rates: np.ndarray
    service: float
    buffer: float


def perron(matrix: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The root, and left and right vectors whose product is 1."""
    values, left, right = linalg.eig(matrix, left=True, check_finite=False)
    k = values.real.argmax()
    u, v = np.abs(left[:, k].real), np.abs(right[:, k].real)
    return values[k].real, u / (u @ v), v


def theta_star(p: np.ndarray, net: np.ndarray) -> float:
    """For rates less the service rate; inf if it is beyond the reach of plain floating point."""

    def excess(theta: float) -> float:
        return np.log(np.linalg.eigvals(p * np.exp(theta * net)).real.max()) / theta

    high, least = 1 / np.abs(net).max(), 1e-7 / np.abs(net).max()
    if excess(least) >= 0:
        return 0.0
    while excess(high) < 0:
        high *= 2
        if high * np.abs(net).max() > 100:
            return np.inf
    return optimize.brentq(excess, least, high, xtol=1e-15 * high)


def log_estimate_at(case: Case, p: np.ndarray, ell: float = 1.0) -> float:
    """Minus the paper's objective, times n. Any p gives a lower bound on log P^III(ell)."""
    seen = case.counts > 0
    observed = case.counts / case.counts.sum(axis=1, keepdims=True)
    cost = case.counts[seen] @ np.log(observed[seen] / p[seen])
    return -cost - ell * case.buffer * theta_star(p, case.rates - case.service)


def slsqp_as_posed(case: Case, ell: float = 1.0, tolerance: float = 1e-9) -> np.ndarray:
    """The paper's problem as it stands: one variable for each transition seen, and rows that sum to 1."""
    counts, seen, net = case.counts, case.counts > 0, case.rates - case.service
    observed = counts / counts.sum(axis=1, keepdims=True)
    rows = (np.nonzero(seen)[0] == np.arange(len(counts))[:, None]).astype(float)

    def unpack(x: np.ndarray) -> np.ndarray:
        p = np.zeros_like(observed)
        p[seen] = x
        return p / p.sum(axis=1, keepdims=True)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        p = unpack(x)
        theta = min(theta_star(p, net), 100 / np.abs(net).max())
        gradient = -counts[seen] / p[seen]
        if theta > 0:
            _, u, v = perron(p * np.exp(theta * net))
            in_p = u[:, None] * np.exp(theta * net) * v
            gradient -= ell * case.buffer * in_p[seen] / ((in_p * p).sum(axis=0) @ net)
        value = ell * case.buffer * theta + counts[seen] @ np.log(observed[seen] / p[seen])
        return value / counts.sum(), (gradient - rows.T @ (rows @ (gradient * p[seen]))) / counts.sum()

    found = optimize.minimize(
        objective,
        observed[seen],
        jac=True,
        method="SLSQP",
        bounds=[(1e-9, None)] * seen.sum(),
        constraints={"type": "eq", "fun": lambda x: rows @ x - 1, "jac": lambda x: rows},
        options={"ftol": tolerance / counts.sum(), "maxiter": 300},
    )
    return unpack(found.x)


def slsqp_tuned(
    case: Case, ell: float = 1.0, start: np.ndarray | None = None, tolerance: float = 1e-9
) -> np.ndarray:
    """The p that minimises l U theta + n I3(p) subject to Lambda(theta, p) >= theta c, a smooth problem.

    Each row of p is a softmax, scaled to give n I3 the unit curvature that SLSQP begins by assuming.
    """
    counts, seen = case.counts, case.counts > 0
    scale = np.abs(case.rates - case.service).max()
    net, weight = (case.rates - case.service) / scale, ell * case.buffer / scale
    visits = counts.sum(axis=1, keepdims=True)
    observed, units = counts / visits, np.sqrt(counts[seen])
    start = observed if start is None else start
    least_theta = 1e-6 / max(weight, 1.0)

    def unpack(x: np.ndarray) -> tuple[np.ndarray, float]:
        p = np.zeros_like(observed)
        p[seen] = observed[seen] * np.exp((x[:-1] / units).clip(-30, 30))
        return p / p.sum(axis=1, keepdims=True), max(x[-1] / weight, least_theta)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        p, _ = unpack(x)
        cost = counts[seen] @ np.log(observed[seen] / p[seen])
        return cost + x[-1], np.append((visits * p - counts)[seen] / units, 1.0)

    last: dict[bytes, tuple[float, np.ndarray]] = {}

    def constraint(x: np.ndarray) -> tuple[float, np.ndarray]:
        if x.tobytes() not in last:
            p, theta = unpack(x)
            tilted = p * np.exp(theta * net)
            root, u, v = perron(tilted)
            flow = u[:, None] * tilted * v / root
            excess = np.log(root) / theta
            in_p = (flow - flow.sum(axis=1, keepdims=True) * p)[seen] / theta / units
            in_theta = (flow.sum(axis=0) @ net - excess) / theta / weight
            last.clear()
            last[x.tobytes()] = weight * excess, weight * np.append(in_p, in_theta)
        return last[x.tobytes()]

    found = optimize.minimize(
        objective,
        np.append(np.log(start[seen] / observed[seen]) * units, weight * min(theta_star(start, net), 100)),
        jac=True,
        method="SLSQP",
        bounds=[(None, None)] * len(units) + [(weight * 1e-4 / max(weight, 1.0), weight * 100)],
        constraints={"type": "ineq", "fun": lambda x: constraint(x)[0], "jac": lambda x: constraint(x)[1]},
        options={"ftol": tolerance, "maxiter": 300},
    )
    return unpack(found.x)[0]


def best_of_starts(case: Case, starts: int, rng: np.random.Generator, ell: float = 1.0) -> float:
    """log P^III(ell), from q_f and from random starts."""
    best = -np.inf
    for k in range(starts):
        start = (case.counts > 0) * (rng.gamma(0.5, size=case.counts.shape) + 0.01)
        with np.errstate(all="ignore"):
            p = slsqp_tuned(case, ell, start / start.sum(axis=1, keepdims=True) if k else None)
            best = np.fmax(best, log_estimate_at(case, p, ell))
    return best


def random_case(
    rng: np.random.Generator, states: int, slots: int, level: float, shape: str = "dense"
) -> Case:
    """Counts of a path of a random chain, with a stable queue whose log P^I is -level."""
    index = np.arange(states)
    while True:
        p = rng.dirichlet(np.full(states, 0.2 if shape == "sparse" else 2.0), states) + 1e-4
        if shape == "sticky":
            p += np.eye(states) * rng.choice([1, 5, 20])
        elif shape == "banded":
            p *= np.abs(index[:, None] - index) <= 1
        elif shape == "periodic":
            period = rng.integers(2, min(states, 3) + 1)
            p *= (index[:, None] + 1) % period == index % period
        rows, counts, state = (p / p.sum(axis=1, keepdims=True)).cumsum(axis=1), np.zeros_like(p), 0
        for draw in rng.random(slots):
            following = min(int(rows[state].searchsorted(draw)), states - 1)
            counts[state, following] += 1
            state = following
        visited = counts.sum(axis=0) + counts.sum(axis=1) > 0
        counts, rates = counts[np.ix_(visited, visited)], rng.random(visited.sum())
        if len(counts) < 2 or connected_components(counts, connection="strong")[0] > 1:
            shape = "dense" if states == 2 else shape
            continue
        observed = counts / counts.sum(axis=1, keepdims=True)
        _, u, v = perron(observed)
        mean = (u * v) @ rates
        service = mean + (rates.max() - mean) * rng.uniform(0.05, 0.7)
        theta = theta_star(observed, rates - service)
        if 0 < theta < np.inf:
            return Case(counts, rates, service, level / theta)
        shape = "dense" if states == 2 else shape
