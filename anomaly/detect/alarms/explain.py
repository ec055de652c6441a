"""Repeats an alarm's test from its record, to show the figures behind it."""

import math

import numpy as np

from anomaly.detect.alarms.explanation import Explanation
from anomaly.detect.alarms.record import DROP, FIXED_LIMIT, PATTERN
from anomaly.detect.alarms.reference import backlog_of, fill_reference, new_reference, reference_service
from anomaly.detect.markov.states import PATTERN_STATE_NAMES
from anomaly.detect.markov.windows import BUFFER_WINDOWS, LOG_THRESHOLD, MU, new_chain, new_window, quantize
from anomaly.ld.kernels import Chain, load_counts, load_path, overflow
from anomaly.rates.time.grid import Grid

_SUREST = 1e12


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
        log_reference_estimate=_log_reference_estimate(alarm, chain),
    )


def _log_reference_estimate(alarm: np.void, chain: Chain) -> float:
    reference, service = new_reference(), reference_service(float(alarm["limit"]))
    usual, far, deviations = (alarm[name].flatten() for name in ("reference", "far", "deviations"))
    fill_reference(reference, usual, far, -1.0 if alarm["kind"] == DROP else 1.0)
    load_counts(chain, *reference)
    backlog = backlog_of(deviations, int(alarm["window"]), service)
    return max(overflow(chain, service, backlog, MU).log_p2, -_SUREST) + 0.0 if backlog > 0 else 0.0


def _rows_normalised(counts: np.ndarray) -> list[list[float]]:
    """The row of a state that was never visited is all zero."""
    counts = counts.astype(float)
    return (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-30)).round(4).tolist()
