"""Per-slot figures, for people who want to look."""

import math
from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.detect.markov.states import state_of
from anomaly.detect.markov.windows import BUFFER_WINDOWS, MU, Window, new_chain, new_window, quantize
from anomaly.ld.kernels import Chain, load_path, overflow


class Scores(NamedTuple):
    """Each is [slot, row, metric], and NaN where there is no figure."""

    expected: np.ndarray
    state: np.ndarray  # 0 is as expected; see states.py
    score: np.ndarray  # of the window nearest its limit; above 1 exactly in the slots of a surge or drop
    log_estimate: np.ndarray  # log P^II of that window; NaN also if its queue cannot overflow


def scores_from(glimpses: np.ndarray, rates: np.ndarray) -> Scores:
    figures = np.full((len(Scores._fields), *glimpses.shape), np.nan)
    figures[:3, rates <= 0] = 0.0  # a series that has only been zero leaves no glimpse
    _work_out(glimpses.reshape(-1), Scores(*figures.reshape(len(figures), -1)), new_window(), new_chain())
    return Scores(*figures)


@kernel
def _work_out(glimpses: np.ndarray, scores: Scores, window: Window, chain: Chain) -> None:
    for k in range(len(glimpses)):
        glimpse = glimpses[k]
        length = np.int64(glimpse.window)
        if not length:
            continue
        scores.expected[k], scores.state[k] = glimpse.expected, state_of(glimpse.deviation)
        scores.score[k] = glimpse.score if math.isfinite(glimpse.limit) else np.nan
        peak = -np.inf
        for slot in range(length):
            window.deviations[slot] = glimpse.deviations[slot]
            peak = max(peak, glimpse.deviations[slot])
        if peak > glimpse.limit:
            quantize(window, length)
            load_path(chain, window.path[:length], window.rates)
            estimate = overflow(chain, glimpse.limit, BUFFER_WINDOWS * length * glimpse.limit, MU).log_p2
            scores.log_estimate[k] = estimate if math.isfinite(estimate) else np.nan
