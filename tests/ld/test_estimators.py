import json
import math
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from anomaly import ld
from benchmarks import estimator_peer as peer

COUNTS, RATES = np.array([[90, 10], [10, 30]]), [0, 8]
FIGURES = ("theta_star", "log_p1", "log_p2", "log_p3", "log_p4")


def random_cases(count, sizes=(2, 3, 5, 8)):
    rng = np.random.default_rng(7)
    for k in range(count):
        states, level = rng.choice(sizes), rng.choice([7.0, 28.0])
        yield peer.random_case(rng, states, states * rng.choice([8, 40]), level, peer.SHAPES[k % 5])


def estimate(case, **options):
    return ld.Problem(case.counts, case.rates).estimate(case.service, case.buffer, **options)


def logs(result):
    return [getattr(result, name) for name in FIGURES[1:]]


def test_the_shared_cases(shared):
    for line in (shared / "estimator/cases.jsonl").read_text().splitlines():
        case = json.loads(line)
        result = ld.Problem(case["counts"], case["rates"]).estimate(
            case["service"], case["buffer"], case["mu"]
        )
        theta, *expected = (case["expected"][name] for name in FIGURES)
        assert result.converged
        assert result.theta_star == approx(math.inf if theta is None else theta, rel=1e-9)
        assert logs(result) == approx([-math.inf if log is None else log for log in expected], abs=1e-6)


@pytest.mark.parametrize("buffer", [2.0, 20.0, 500.0])
def test_a_random_walk_has_a_closed_form(buffer):
    """theta* = log(p00 / p11), so the rows separate; on the boundary p00 = p11."""
    counts = np.array([[900.0, 100.0], [100.0, 300.0]])
    stay = np.array([(900 - buffer) / (1000 - buffer), (300 + buffer) / (400 + buffer)])
    if stay[0] < stay[1]:
        stay[:] = 1200 / 1400
    p = np.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
    cost = np.sum(counts * np.log(counts / counts.sum(axis=1, keepdims=True) / p))
    found = ld.Problem(counts, [0, 2]).minimise(1, buffer)
    assert found.log_p == approx(-cost - buffer * math.log(stay[0] / stay[1]), abs=1e-6)
    assert found.transitions == approx(p, abs=1e-4)
    assert (found.theta == 0) == (buffer == 500)


def test_a_generic_solver_agrees():
    rng = np.random.default_rng(0)
    for case in random_cases(10, sizes=(2, 3, 5)):
        result = estimate(case)
        assert result.log_p2 == approx(peer.best_of_starts(case, 5, rng), abs=1e-4)
        assert result.log_p3 == approx(peer.best_of_starts(case, 5, rng, ell=2), abs=1e-4)


def test_orders_monotony_and_units():
    for case in random_cases(60):
        result = estimate(case)
        assert result.converged
        assert result.log_p1 <= result.log_p2 <= result.log_p4 <= estimate(case, mu=3).log_p4 <= 0
        assert 2 * result.log_p2 <= result.log_p3 <= result.log_p2 == estimate(case, mu=0).log_p4
        for roomier in (case._replace(buffer=1.3 * case.buffer), case._replace(service=1.01 * case.service)):
            assert np.all(np.array(logs(estimate(roomier))[:3]) <= np.array(logs(result)[:3]) + 1e-6)
        for unit in (1e-12, 1e15):
            scaled = estimate(peer.Case(case.counts, *(unit * value for value in case[1:])))
            assert scaled.theta_star * unit == approx(result.theta_star, rel=1e-9)
            assert logs(scaled) == approx(logs(result), abs=1e-5)


def test_the_estimates_converge_as_the_sample_grows():
    results = [ld.Problem(COUNTS * 100**k, RATES).estimate(5, 200) for k in range(7)]
    gaps = [result.log_p4 - result.log_p1 for result in results]
    assert all(result.converged for result in results)
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 10 and gaps[-1] < 1e-4


def test_a_rarely_seen_cycle_can_be_the_global_minimum():
    case = peer.Case(np.array([[3000, 100, 1], [100, 200, 0], [1, 0, 1]]), np.array([0, 2.0, 1.4]), 1.0, 60.0)
    problem = ld.Problem(case.counts, case.rates)
    local, best = (problem.minimise(1, case.buffer, restarts=restarts) for restarts in (0, None))
    assert local.converged and best.converged
    assert best.log_p > local.log_p + 5
    assert best.log_p == approx(peer.log_estimate_at(case, best.transitions), abs=1e-5)
    assert best.transitions[2, 2] > 0.9


def test_a_chain_that_all_but_falls_apart():
    result = ld.Problem([[1e6, 1], [1, 3e6]], [2, 0]).estimate(1, 1e5)
    assert result.converged
    assert result.theta_star == approx(math.log1p(1e-6) - math.log1p(1e-6 / 3), rel=1e-6)


def test_distributions_and_modulated_service_against_direct_search():
    rates = [ld.Poisson(1), ld.Empirical([5, 9])]
    service = ld.MarkovProcess([[0.8, 0.2], [0.5, 0.5]], [6, 3])

    def objective(logits):
        stay = 1 / (1 + np.exp(-logits))
        p = np.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
        cost = np.sum(COUNTS * np.log(COUNTS / COUNTS.sum(axis=1, keepdims=True) / p))
        return cost + 40 * ld.theta_star(ld.MarkovProcess(p, rates), service)

    direct = minimize(objective, [2.0, 1.0], method="Nelder-Mead")
    assert ld.Problem(COUNTS, rates).estimate(service, 40).log_p2 == approx(-direct.fun, abs=1e-5)


def test_robust_bandwidth_inverts_the_estimate():
    for case in random_cases(40):
        needed = ld.Problem(case.counts, case.rates).robust_bandwidth(
            case.buffer, math.exp(estimate(case).log_p2)
        )
        assert needed == approx(case.service, rel=1e-5)
    random = ld.Problem(COUNTS, [ld.Poisson(1), ld.Poisson(7)])
    assert random.estimate(random.robust_bandwidth(100, 1e-6), 100).log_p2 == approx(math.log(1e-6), abs=1e-5)


@pytest.mark.parametrize("solver", ["A", "B"])
def test_the_published_algorithms_find_an_interior_minimum(solver):
    problem = ld.Problem(COUNTS * 10, RATES)
    found = problem.minimise(5, 100, solver=solver)
    assert found.converged
    assert found.log_p == approx(problem.minimise(5, 100).log_p, abs=1e-6)
    assert found.trace[0].log_p == approx(problem.estimate(5, 100).log_p1)
    assert found.trace[-1].log_p == found.log_p


def test_algorithm_b_stalls_at_the_boundary_and_says_so():
    problem = ld.Problem([[40, 9, 1], [8, 10, 6], [2, 5, 3]], [0, 4, 9])
    best, stalled = (problem.minimise(3.5, 300, solver=solver) for solver in ("repaired", "B"))
    assert best.converged and best.theta == 0
    assert ld.MarkovProcess(best.transitions, [0, 4, 9]).mean == approx(3.5, rel=1e-4)
    assert not stalled.converged and stalled.log_p < best.log_p - 0.01
    assert np.all(np.diff([step.log_p for step in stalled.trace]) > -1e-9)
    assert not problem.minimise(3.5, 300, solver="A").converged


@pytest.mark.parametrize(
    ("counts", "rates", "theta", "log"),
    [
        ([[5, 5], [5, 5]], [0, 8], 0, 0),  # the mean is the service rate
        ([[5, 5], [5, 0]], [1, 7], math.inf, -math.inf),  # so is the busiest cycle's
        ([[9]], [4], math.inf, -math.inf),
        ([[9]], [5], 0, 0),
        ([[0, 3], [3, 0]], [1, 9], 0, 0),
    ],
)
def test_queues_that_never_or_always_overflow(counts, rates, theta, log):
    result = ld.Problem(counts, rates).estimate(4, 10)
    assert [result.theta_star, *logs(result)] == approx([theta, log, log, log, log], abs=1e-12)


def test_a_reducible_path_is_closed_and_unvisited_states_are_dropped():
    path, rates = [0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 3, 3], [0, 2, 1000, 9]
    result = ld.Problem(ld.count_transitions(path), rates).estimate(4, 10)
    closed = ld.Problem([[7, 2, 0], [1, 0, 1], [1, 0, 1]], [0, 2, 9]).estimate(4, 10)
    assert (result.added, closed.added) == (((3, 0),), ())
    assert logs(result) == logs(closed)


def test_separate_classes_are_joined():
    assert ld.Problem([[9, 0], [0, 2]], RATES).estimate(5, 10).added == ((0, 1), (1, 0))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"counts": [[1, -2], [3, 4]]}, r"counts\[0\]\[1\] must be at least 0, not -2"),
        ({"counts": [[1, 2], [math.nan, 4]]}, r"counts\[1\]\[0\] must be finite"),
        ({"counts": [[1, 2], [3, "4"]]}, r"counts\[1\]\[1\] must be a number"),
        ({"counts": [[1, 2], [3, 10**400]]}, "must be finite"),
        ({"counts": [[1, 2, 3], [4, 5, 6]]}, "square, not 2 by 3"),
        ({"counts": [[1, 2], [3]]}, "rows differ in length"),
        ({"counts": []}, "counts is empty"),
        ({"counts": [[0, 0], [0, 0]]}, "all 0"),
        ({"rates": [1]}, "2 states but 1 rates"),
        ({"rates": [1, math.inf]}, r"rates\[1\] must be finite"),
        ({"rates": None}, "rates must be a list"),
        ({"service": -1}, "service must be at least 0"),
        ({"service": True}, "service must be a number"),
        ({"buffer": 0}, "buffer must be more than 0"),
        ({"buffer": 1e308}, "out of all proportion"),
        ({"mu": -1}, "mu must be at least 0"),
        ({"solver": "C"}, "one of repaired, A, B"),
    ],
)
def test_bad_input_is_named(change, cause):
    given = {"counts": COUNTS, "rates": RATES, "service": 5, "buffer": 200} | change
    with pytest.raises(ValueError, match=cause):
        ld.Problem(given.pop("counts"), given.pop("rates")).estimate(**given)


def test_importing_needs_no_heavy_library():
    """numba itself imports SciPy's bare top level to check its version."""
    code = "import sys, anomaly.ld; print({'scipy.linalg', 'scipy.optimize', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
