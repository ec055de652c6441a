"""The figures behind an alarm."""

from typing import NamedTuple


class Explanation(NamedTuple):
    """Logarithms are natural. None stands for a probability of 0, or a figure that does not apply."""

    estimator: str  # which figure decided: p2, p4 or relative-entropy
    log_estimate: float | None
    log_threshold: float
    theta_star: float | None
    log_p1: float | None
    log_p2: float | None
    log_p3: float | None
    log_p4: float | None
    score: float
    window_slots: int
    slot_seconds: float
    buffer: float
    service: float
    virtual: bool  # the queue is fed with deviations from the expected rate, not with the metric itself
    states: list[str]  # the names of the matrices' rows and columns
    window: list[list[float]] | None  # transition probabilities
    reference: list[list[float]] | None
    log_reference_estimate: float | None = None
