import numpy as np
import pytest

from anomaly.detect.markov.windows import LOG_THRESHOLD, new_chain, new_window, quantize
from anomaly.ld.kernels import load_path, overflow, robust_bandwidth


@pytest.mark.parametrize("length", [1, 4, 16])
def test_the_bandwidth_lies_between_the_mean_and_the_screens_ceiling_and_marks_the_threshold(length):
    rng, window, chain = np.random.default_rng(length), new_window(), new_chain()
    for _ in range(200):
        window.deviations[:] = rng.standard_t(2, 16) * rng.choice([1, 30]) + rng.uniform(0, 3)
        quantize(window, length)
        rates = window.rates[window.path[:length]]
        assert rates.mean() == pytest.approx(window.deviations[:length].mean(dtype=float))
        load_path(chain, window.path[:length], window.rates)
        bandwidth, converged = robust_bandwidth(chain, 50.0, LOG_THRESHOLD)
        assert converged
        assert rates.mean() - 1e-6 <= bandwidth <= (rates + np.roll(rates, 1)).max() / 2 + 1e-6
        assert overflow(chain, bandwidth - 0.01, 50.0, 2.0).log_p2 > LOG_THRESHOLD
        assert overflow(chain, bandwidth + 0.01, 50.0, 2.0).log_p2 < LOG_THRESHOLD
