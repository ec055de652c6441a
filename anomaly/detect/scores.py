"""Per-slot figures, for people who want to look."""

import math
from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.detect.alarms.writing import ScoreRow
from anomaly.detect.markov.states import state_of
from anomaly.detect.markov.windows import BUFFER_WINDOWS, MU, QuantizedWindow, new_chain, new_window, quantize
from anomaly.ld.kernels import Chain, load_path, overflow


class Scores(NamedTuple):
    """Each is [slot, row, metric], and NaN where there is no figure."""

    expected: np.ndarray
    state: np.ndarray  # 0 is as expected; see states.py
    score: np.ndarray  # of the window nearest its limit; above 1 exactly in the slots of a surge or drop
    log_estimate: np.ndarray  # log P^II of that window; NaN also if its queue cannot overflow


def scores_from(score_rows: np.ndarray, rates: np.ndarray) -> Scores:
    figures = np.full((len(Scores._fields), *score_rows.shape), np.nan)
    figures[:3, rates <= 0] = 0.0  # a series that has only been zero leaves no score_row
    _work_out(score_rows.reshape(-1), Scores(*figures.reshape(len(figures), -1)), new_window(), new_chain())
    return Scores(*figures)


@kernel
def _work_out(score_rows: np.ndarray, scores: Scores, window: QuantizedWindow, chain: Chain) -> None:
    for k in range(len(score_rows)):
        score_row: ScoreRow = score_rows[k]
        length = np.int64(score_row.window)
        if not length:
            continue
        scores.expected[k], scores.state[k] = score_row.expected, state_of(score_row.deviation)
        scores.score[k] = score_row.score if math.isfinite(score_row.limit) else np.nan
        peak = -np.inf
        for slot in range(length):
            window.deviations[slot] = score_row.deviations[slot]
            peak = max(peak, score_row.deviations[slot])
        if peak > score_row.limit:
            quantize(window, length)
            load_path(chain, window.path[:length], window.rates)
            estimate = overflow(chain, score_row.limit, BUFFER_WINDOWS * length * score_row.limit, MU).log_p2
            scores.log_estimate[k] = estimate if math.isfinite(estimate) else np.nan
