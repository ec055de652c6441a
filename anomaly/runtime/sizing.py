"""What capacity a trace needs: the robust estimate at each slot length, checked against a simulated queue."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from anomaly import ld
from anomaly.core.compiled import kernel
from anomaly.core.errors import AnomalyError
from anomaly.core.units import DAY_SECONDS, format_duration
from anomaly.runtime.traces import TrafficTrace

LEAST_SLOTS = 8
ENOUGH_SLOTS = 200  # no longer slot is tried than leaves this many
LEAST_VISITS = 20  # of the rarest state
ATOMS = 256
DISAGREEMENT = 10.0  # the trace overflows this many times more often than was estimated
PRECISION = 1e-4

_BODY_QUANTILES = (0.25, 0.5, 0.625, 0.75)
_SLOT_SECONDS = (
    *(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30),
    *(60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, DAY_SECONDS),
)


class QueueOutcome(NamedTuple):
    """What an unbounded queue did when fed the trace itself, tick by tick."""

    overflow: float  # the part of the time for which it held more than the buffer
    peak_backlog: float


@dataclass(frozen=True)
class Fit:
    """The Markov model at one slot length. Capacities are in bytes a second."""

    slot_seconds: float
    slots: int
    states: int
    capacity: float  # at which P^II meets the target
    outcome: QueueOutcome  # at that capacity
    disagrees: bool


@dataclass(frozen=True)
class Admission:
    capacity: float
    log_estimate: float  # P^II at that capacity, at the slot length where it is highest
    outcome: QueueOutcome
    disagrees: bool
    sources: int  # how many independent sources like this one fit, this one included
    outcome_with_two: QueueOutcome  # the trace plus itself, shifted by half its length


@dataclass(frozen=True)
class Sizing:
    trace: TrafficTrace
    buffer: float
    overflow: float
    fits: list[Fit]
    chosen: Fit
    hindsight: float  # the least capacity at which this very trace met the target
    capacity: float  # the greater of the chosen fit's and that
    admission: Admission | None


def size_link(
    trace: TrafficTrace,
    buffer: float,
    overflow: float,
    slot: float | None = None,
    capacity: float | None = None,
) -> Sizing:
    """Size by the slot length that asks for most, unless one is given.

    A chain remembers one slot, so a short slot misses long bursts and a long slot smooths short ones away.
    Both err downwards, which makes the highest answer the best.
    """
    fits, sources = [], []
    for ticks in _slot_lengths(trace, slot):
        amounts = trace.amounts[: len(trace.amounts) // ticks * ticks].reshape(-1, ticks).sum(axis=1)
        source, states = fit_source(amounts)
        seconds = ticks * trace.tick_seconds
        needed = source.robust_bandwidth(buffer, overflow) / seconds
        outcome = feed_queue(trace, needed, buffer)
        fits.append(Fit(seconds, len(amounts), states, needed, outcome, _disagree(outcome, overflow)))
        sources.append(source)
    chosen = max(fits, key=lambda fit: fit.capacity)
    hindsight = least_capacity(trace, buffer, overflow)
    needed, admission = max(chosen.capacity, hindsight), None
    if capacity is not None:
        log_estimate = max(
            source.minimise(capacity * fit.slot_seconds, buffer).log_p
            for source, fit in zip(sources, fits, strict=True)
        )
        outcome = feed_queue(trace, capacity, buffer)
        both = trace._replace(amounts=trace.amounts + np.roll(trace.amounts, len(trace.amounts) // 2))
        # The effective bandwidths of independent sources add up.
        fitting = math.floor(capacity / needed)
        disagrees = _disagree(outcome, math.exp(log_estimate))
        admission = Admission(
            capacity, log_estimate, outcome, disagrees, fitting, feed_queue(both, capacity, buffer)
        )
    return Sizing(trace, buffer, overflow, fits, chosen, hindsight, needed, admission)


def fit_source(amounts: np.ndarray) -> tuple[ld.Problem, int]:
    """A chain on quantiles that halve towards the peak, with each state's own distribution; and its size."""
    tail = [1 - 0.5**k for k in range(3, int(math.log2(max(len(amounts) / LEAST_VISITS, 1))) + 1)]
    quantiles = _BODY_QUANTILES if len(amounts) >= ENOUGH_SLOTS else _BODY_QUANTILES[1::2]
    edges = np.unique(np.quantile(amounts, [*quantiles, *tail], method="lower"))
    if edges[-1] == amounts.max() > amounts.min():  # a saturated peak must not share a state with the rest
        edges = np.unique([*edges[:-1], amounts[amounts < edges[-1]].max()])
    path = np.searchsorted(edges, amounts)
    laws = [_distribution(amounts[path == state]) for state in range(path.max() + 1)]
    return ld.Problem(ld.count_transitions(path, cycle=True), laws), len(laws)


def _distribution(amounts: np.ndarray) -> ld.Empirical:
    """Near values are pooled at their mean, which bounds the solver's work."""
    pools = ((amounts - amounts.min()) * (ATOMS / (np.ptp(amounts) or 1.0))).astype(int)
    counts = np.bincount(pools)
    return ld.Empirical(np.bincount(pools, amounts)[counts > 0] / counts[counts > 0], counts[counts > 0])


def feed_queue(trace: TrafficTrace, capacity: float, buffer: float) -> QueueOutcome:
    ticks, peak = _queue(trace.amounts, capacity * trace.tick_seconds, buffer)
    return QueueOutcome(ticks / len(trace.amounts), peak)


def least_capacity(trace: TrafficTrace, buffer: float, overflow: float) -> float:
    """Never below the mean rate, although a short trace can end before the buffer fills."""
    low, high = trace.amounts.mean() / trace.tick_seconds, trace.amounts.max() / trace.tick_seconds
    while high - low > PRECISION * high:
        middle = (low + high) / 2
        low, high = (middle, high) if feed_queue(trace, middle, buffer).overflow > overflow else (low, middle)
    return float(high)


def _disagree(outcome: QueueOutcome, estimate: float) -> bool:
    return outcome.overflow > DISAGREEMENT * estimate


def _slot_lengths(trace: TrafficTrace, slot: float | None) -> list[int]:
    """In ticks."""
    tick, length = trace.tick_seconds, len(trace.amounts)
    if not trace.amounts.any():
        raise AnomalyError("there are no bytes to size a link for")
    shortest = 1 if slot is None else round(slot / tick)
    if slot is not None and (shortest < 1 or not math.isclose(shortest * tick, slot)):
        raise AnomalyError(f"--slot must be a multiple of this input's resolution, {format_duration(tick)}")
    if length // shortest < LEAST_SLOTS:
        have = f"{length // shortest} of {format_duration(shortest * tick)}"
        raise AnomalyError(f"sizing needs at least {LEAST_SLOTS} slots, and there are {have}")
    if slot is not None:
        return [shortest]
    longer = {round(seconds / tick) for seconds in _SLOT_SECONDS if seconds > tick}
    return sorted({1} | {ticks for ticks in longer if length // ticks >= ENOUGH_SLOTS})


@kernel
def _queue(amounts: np.ndarray, service: float, buffer: float) -> tuple[int, float]:
    backlog, peak, ticks_over = 0.0, 0.0, 0
    for amount in amounts:
        backlog = max(backlog + amount - service, 0.0)
        peak = max(peak, backlog)
        ticks_over += backlog > buffer
    return ticks_over, peak
