import math

import numpy as np
import pytest
from pytest import approx

from anomaly import ld

CHAIN = np.array([[0.8, 0.15, 0.05], [0.3, 0.5, 0.2], [0.0, 0.4, 0.6]])
MIXED = [0.5, ld.Poisson(2.0, unit=1.5), ld.Empirical([4, 6, 11], [3, 2, 1])]
FADING = ld.MarkovProcess([[0.9, 0.1], [0.4, 0.6]], [6.0, ld.Empirical([1, 3])])


def mixed_mgfs(theta):
    poisson = math.exp(2 * math.expm1(1.5 * theta))
    return np.array([math.exp(0.5 * theta), poisson, np.exp(theta * np.array([4, 6, 11])) @ [3, 2, 1] / 6])


def log_perron(matrix):
    return math.log(np.linalg.eigvals(matrix).real.max())


@pytest.mark.parametrize("theta", [-3.0, -0.1, 1e-3, 0.1, 2.0])
def test_log_mgf_of_two_states_has_a_closed_form(theta):
    stay_off, stay_on, gain = 0.9, 0.7, math.exp(8 * theta)
    trace, determinant = stay_off + stay_on * gain, (stay_off + stay_on - 1) * gain
    root = (trace + math.sqrt(trace**2 - 4 * determinant)) / 2
    assert ld.MarkovProcess([[0.9, 0.1], [0.3, 0.7]], [0, 8]).log_mgf(theta) == approx(math.log(root), 1e-10)


@pytest.mark.parametrize("theta", [-2.0, -1e-7, 1e-4, 0.3, 1.5])
def test_log_mgf_with_distributions_is_the_perron_root(theta):
    expected = log_perron(CHAIN * mixed_mgfs(theta))
    assert ld.MarkovProcess(CHAIN, MIXED).log_mgf(theta) == approx(expected, rel=1e-9, abs=1e-14)


@pytest.mark.parametrize(("stay_off", "stay_on"), [(0.9, 0.7), (0.5, 0.01), (1 - 1e-6, 1 - 3e-6)])
def test_theta_star_of_a_random_walk_has_a_closed_form(stay_off, stay_on):
    source = ld.MarkovProcess([[stay_off, 1 - stay_off], [1 - stay_on, stay_on]], [0, 2])
    assert ld.theta_star(source, 1) == approx(math.log(stay_off / stay_on), rel=1e-7)


def test_theta_star_of_poisson_arrivals_solves_its_equation():
    theta = ld.theta_star(ld.MarkovProcess([[1]], [ld.Poisson(3)]), 4)
    assert theta > 0.1
    assert 3 * math.expm1(theta) == approx(4 * theta, rel=1e-10)


def test_bandwidth_meets_capacity_at_theta_star():
    source = ld.MarkovProcess(CHAIN, MIXED)
    theta = ld.theta_star(source, FADING)
    service = np.array([math.exp(-6 * theta), (math.exp(-theta) + math.exp(-3 * theta)) / 2])
    assert theta > 0.01
    assert log_perron(CHAIN * mixed_mgfs(theta)) == approx(-log_perron(FADING.transitions * service))
    assert source.effective_bandwidth(theta) == approx(FADING.effective_capacity(theta))


def test_bandwidth_runs_from_the_mean_to_the_busiest_cycle():
    source = ld.MarkovProcess([[0.5, 0.5], [1, 0]], [1, 7])
    assert source.stationary == approx([2 / 3, 1 / 3])
    assert source.mean == approx(3)
    assert source.sustained_range == (1, 4)
    assert source.effective_bandwidth(1e6) == approx(4)
    assert source.effective_capacity(1e6) == approx(1)


def test_a_bounded_queue_has_infinite_theta_star():
    source = ld.MarkovProcess([[0.5, 0.5], [1, 0]], [1, 7])
    assert ld.theta_star(source, 4) == math.inf
    assert ld.theta_star(source, ld.MarkovProcess([[0, 1], [1, 0]], [0, 8])) == math.inf
    assert ld.theta_star(source, 3.999) < math.inf


def test_rate_function_of_a_coin_is_relative_entropy():
    coin = ld.MarkovProcess([[0.7, 0.3], [0.7, 0.3]], [0, 1])
    for rate in (0.05, 0.3, 0.8):
        entropy = rate * math.log(rate / 0.3) + (1 - rate) * math.log((1 - rate) / 0.7)
        assert coin.rate_function(rate) == approx(entropy, abs=1e-10)
    assert [coin.rate_function(rate) for rate in (0, 1)] == approx([-math.log(0.7), -math.log(0.3)])
    assert coin.rate_function(1.01) == coin.rate_function(-0.01) == math.inf


def test_rate_function_of_poisson_arrivals():
    source = ld.MarkovProcess([[1]], [ld.Poisson(3)])
    assert source.rate_function(50) == approx(50 * math.log(50 / 3) - 47)


@pytest.mark.parametrize(("rates", "service"), [([0, 3, 8], 4), (MIXED, 4), (MIXED, FADING)])
def test_gradient_matches_finite_differences(rates, service):
    gradient = ld.theta_star_gradient(ld.MarkovProcess(CHAIN, rates), service)
    for i, j in np.ndindex(3, 3):
        change = np.zeros((3, 3))
        change[i, j] += 1e-7
        change[i, 1] -= 1e-7
        after, before = (ld.theta_star(ld.MarkovProcess(p, rates), service) for p in (CHAIN + change, CHAIN))
        assert (after - before) / 1e-7 == approx(gradient[i, j] - gradient[i, 1], rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(("rates", "service"), [([0, 3, 8], 4), (MIXED, FADING)])
def test_a_simulated_queue_decays_at_theta_star(rates, service):
    source, rng, slots = ld.MarkovProcess(CHAIN, rates), np.random.default_rng(0), 2_000_000
    served = service.sample(slots, rng)[1] if service is FADING else service
    net = np.cumsum(source.sample(slots, rng)[1] - served)
    queue, theta = net - np.minimum.accumulate(net), ld.theta_star(source, service)
    levels = np.linspace(1.5, 5.5, 9) / theta
    slope = np.polyfit(levels, [math.log(np.mean(queue >= level)) for level in levels], 1)[0]
    assert -slope == approx(theta, rel=0.05)


def mean_between(first, second, weight):
    return ld.MarkovProcess(weight * np.array(first) + (1 - weight) * np.array(second), [0.2, 1, 2.5]).mean


def test_the_papers_stable_set_is_not_convex():
    ends = (
        [[0.2, 0.6, 0.2], [0.6, 0.2, 0.2], [0.2, 0.4, 0.4]],
        [[0.7, 0.1, 0.2], [0.2, 0.1, 0.7], [0.3, 0.6, 0.1]],
    )
    means = [mean_between(*ends, weight) for weight in np.linspace(0, 1, 11)]
    assert max(means) > max(means[0], means[-1]) + 1e-3


def test_the_papers_unstable_set_is_not_convex():
    ends = (
        [[0.2, 0.6, 0.2], [0.2, 0.2, 0.6], [0.3, 0.4, 0.3]],
        [[0.2, 0.1, 0.7], [0.7, 0.1, 0.2], [0.4, 0.2, 0.4]],
    )
    means = [mean_between(*ends, weight) for weight in np.linspace(0, 1, 11)]
    assert min(means) < min(means[0], means[-1]) - 1e-3


def test_the_papers_theta_star_is_not_convex():
    def theta(stay_low):
        source = ld.MarkovProcess([[stay_low, 1 - stay_low], [0.8, 0.2]], [0.042, 0.077])
        return ld.theta_star(source, 0.058)

    assert theta(0.7) > (theta(0.5) + theta(0.9)) / 2 > 0


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ld.MarkovProcess([[0.5, 0.4], [0.5, 0.5]], [1, 2]), "row 0 of transitions sums to 0.9"),
        (lambda: ld.MarkovProcess([[1, 0], [0.5, 0.5]], [1, 2]), "irreducible"),
        (lambda: ld.MarkovProcess(CHAIN, [1, ld.Poisson(1)]), "3 states but 2 rates"),
        (lambda: ld.Poisson(-1), "mean must be at least 0"),
        (lambda: ld.Empirical([1, 2], [1]), "one for each value"),
    ],
)
def test_bad_models_are_refused(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
