"""The figures that could decide in place of P^II. They exist to be compared with it, by the ablation."""

import math

from anomaly.core.compiled import kernel
from anomaly.detect.markov.windows import LOG_THRESHOLD, MU, QuantizedWindow
from anomaly.ld.kernels import Chain, overflow

MEAN, P1, P4 = range(3)
_HALVINGS = 12


@kernel
def alternative_bandwidth(
    alternative: int, chain: Chain, window: QuantizedWindow, length: int, buffer: float
) -> float:
    """The least service rate at which the alternative for the loaded window is within the threshold."""
    low, high = 0.0, -math.inf
    for k in range(length):
        low, high = low + window.rates[window.path[k]] / length, max(high, window.rates[window.path[k]])
    for _ in range(0 if alternative == MEAN else _HALVINGS):
        service = (low + high) / 2
        figures = overflow(chain, service, buffer, MU)
        if (figures.log_p1 if alternative == P1 else figures.log_p4) > LOG_THRESHOLD:
            low = service
        else:
            high = service
    return low
