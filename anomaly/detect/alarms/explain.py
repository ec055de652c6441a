"""Repeats an alarm's test from its record, to show the figures behind it."""

import math

import numpy as np

from anomaly.detect.alarms.explanation import Explanation
from anomaly.detect.alarms.record import FIXED_LIMIT, PATTERN
from anomaly.detect.markov.states import PATTERN_STATE_NAMES
from anomaly.detect.markov.windows import BUFFER_WINDOWS, LOG_THRESHOLD, MU, new_chain, new_window, quantize
from anomaly.ld.kernels import load_path, overflow
from anomaly.rates.time.grid import Grid


def explain_deviation(alarm: np.void, grid: Grid) -> Explanation:
    length, limit, score = int(alarm["window"]), float(alarm["limit"]), float(alarm["score"])
    known = alarm["reference"].any()
    common = Explanation(
        estimator="relative-entropy",
        log_estimate=score * limit,
        log_threshold=limit,
        theta_star=None,
        log_p1=None,
        log_p2=None,
        log_p3=None,
        log_p4=None,
        score=score,
        window_slots=length,
        slot_seconds=grid.slot_seconds,
        buffer=0.0,
        service=0.0,
        virtual=True,
        states=list(PATTERN_STATE_NAMES),
        window=_rows_normalised(alarm["transitions"]) if known else None,
        reference=_rows_normalised(alarm["reference"]) if known else None,
    )
    if alarm["origin"] == FIXED_LIMIT:
        stated = {"log_estimate": 0.0, "log_threshold": 0.0, "service": float(alarm["expected"])}
        return common._replace(estimator="limit", virtual=False, **stated)  # type: ignore[arg-type]
    if alarm["kind"] == PATTERN:
        return common
    window, chain, buffer = new_window(), new_chain(), BUFFER_WINDOWS * length * limit
    window.deviations[:] = alarm["deviations"]
    quantize(window, length)
    load_path(chain, window.path[:length], window.rates)
    theta, p1, p2, p3, p4 = (
        figure + 0.0 if math.isfinite(figure) else None for figure in overflow(chain, limit, buffer, MU)[:5]
    )
    return common._replace(
        estimator="p2",
        log_estimate=p2,
        log_threshold=LOG_THRESHOLD,
        theta_star=theta,
        log_p1=p1,
        log_p2=p2,
        log_p3=p3,
        log_p4=p4,
        buffer=buffer,
        service=limit,
    )


def _rows_normalised(counts: np.ndarray) -> list[list[float]]:
    """The row of a state that was never visited is all zero."""
    counts = counts.astype(float)
    return (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-30)).round(4).tolist()
