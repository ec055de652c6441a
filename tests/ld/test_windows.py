import numpy as np
import pytest
from pytest import approx

from anomaly import ld
from anomaly.ld import kernels

RATES = np.array([0.0, 2.0, 5.0, 9.0])
SOURCE = ld.MarkovProcess(
    [[0.6, 0.3, 0.1, 0], [0.3, 0.4, 0.2, 0.1], [0.2, 0.4, 0.2, 0.2], [0, 0.4, 0.3, 0.3]], RATES
)
PATH = SOURCE.sample(400, np.random.default_rng(1))[0]


def alone(path, service, **options):
    return ld.Problem(ld.count_transitions(path, 4, cycle=True), RATES).estimate(service, 15, **options)


@pytest.mark.parametrize(("window", "step"), [(1, 9), (12, 1), (100, 7), (30, 50)])
@pytest.mark.parametrize("warm", [True, False])
def test_each_window_matches_the_same_problem_alone(window, step, warm):
    found = ld.estimate_windows(PATH, RATES, 4, 15, window=window, step=step, warm=warm, restarts=4)
    expected = [alone(PATH[k : k + window], 4) for k in range(0, len(PATH) - window + 1, step)]
    for name in ld.Windows._fields:
        assert getattr(found, name).tolist() == approx([getattr(each, name) for each in expected], abs=1e-4)


def test_a_path_shorter_than_the_window_has_none():
    assert len(ld.estimate_windows(PATH[:5], RATES, 4, 15, window=6).log_p2) == 0


@pytest.mark.parametrize("path", [[0, 4], [-1, 0], [0.5, 1], []])
def test_a_path_must_name_states(path):
    with pytest.raises(ValueError, match="path"):
        ld.estimate_windows(path, RATES, 4, 15, window=2)


def test_the_kernels_match_the_library_whatever_came_before():
    used = kernels.workspace(4)
    for k in range(0, 380, 5):
        path, answers = PATH[k : k + 16], []
        for chain in (used, kernels.workspace(4)):
            kernels.load_path(chain, path, RATES - 4)
            answers.append(
                (kernels.robust_bandwidth(chain, 15.0, -2.0), kernels.overflow(chain, 0.0, 15.0, 2.0))
            )
        assert answers[0] == answers[1]
        (needed, converged), result = answers[0]
        assert converged and result.converged
        assert result.log_p2 == approx(alone(path, 4, restarts=0).log_p2, abs=1e-6)
        assert (needed > 1e-9) == (result.log_p2 > -2)
