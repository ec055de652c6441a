"""A sizing as JSON and as text."""

import math
from typing import Any

from anomaly.core.units import format_duration, format_quantity
from anomaly.runtime.sizing import ENOUGH_SLOTS, Admission, Fit, QueueOutcome, Sizing

SHORT_TRACE = 10  # times as long as the mean rate takes to fill the buffer
CAUTIOUS = 2.0
MARGIN = 1.01  # capacities nearer than this are the same answer


def warnings_of(sizing: Sizing) -> list[str]:
    trace, chosen, found = sizing.trace, sizing.chosen, []
    # Slots longer than the chosen one are bound to smooth bursts away, which says nothing about the answer.
    if wrong := [fit for fit in sizing.fits if fit.disagrees and fit.slot_seconds <= chosen.slot_seconds]:
        worst = max(wrong, key=lambda fit: fit.outcome.overflow)
        found.append(
            f"The estimate and the trace disagree at slots of {', '.join(_slot(fit) for fit in wrong)}: "
            f"where the model at {_slot(worst)} promises {sizing.overflow:g}, the trace overflowed "
            f"{_share(worst.outcome.overflow)} of the time. Its bursts last longer, or are sharper, than a "
            "Markov chain on such slots can describe."
        )
    if sizing.hindsight > MARGIN * chosen.capacity:
        found.append(
            f"The model asks for only {_bits(chosen.capacity)}, so the answer is what this very trace "
            "needed, with no margin for traffic that it does not show."
        )
    elif chosen.capacity > CAUTIOUS * sizing.hindsight:
        found.append(
            f"The answer is {chosen.capacity / sizing.hindsight:,.1f} times what this trace needed. It holds "
            "too few of its highest bursts to show that they cannot last longer."
        )
    elif wrong and chosen is sizing.fits[-1]:
        found.append("The longest slot asks for most, so a longer trace may well ask for more.")
    if sizing.admission and sizing.admission.disagrees:
        found.append(
            f"At {_bits(sizing.admission.capacity)} the estimate and the trace disagree: trust the trace."
        )
    if trace.amounts.sum() < SHORT_TRACE * sizing.buffer:
        found.append(
            f"The whole trace is {_bytes(trace.amounts.sum())}, too little to test a buffer of "
            f"{_bytes(sizing.buffer)}. Measure for longer."
        )
    if chosen.slots < ENOUGH_SLOTS:
        found.append(
            f"There are only {chosen.slots} slots, and no model knows of peaks that they do not hold."
        )
    if (drain := sizing.buffer / sizing.capacity) < trace.tick_seconds:
        found.append(
            f"The buffer drains in {format_duration(drain)}, but bursts shorter than "
            f"{format_duration(trace.tick_seconds)} do not show at this resolution. The link may need more."
        )
    if trace.gap_seconds:
        found.append(f"Gaps in the data, {format_duration(trace.gap_seconds)} in all, were left out.")
    return found


def as_json(sizing: Sizing) -> dict[str, Any]:
    """Rates are in bit/s, and sizes in bytes."""
    trace, admission = sizing.trace, sizing.admission
    return {
        "point": trace.point,
        "unit": "bit/s",
        "capacity": 8 * sizing.capacity,
        "buffer_bytes": sizing.buffer,
        "overflow": sizing.overflow,
        "slot_seconds": sizing.chosen.slot_seconds,
        "trace": {
            "seconds": len(trace.amounts) * trace.tick_seconds,
            "resolution_seconds": trace.tick_seconds,
            "mean": 8 * trace.amounts.mean() / trace.tick_seconds,
            "peak": 8 * trace.amounts.max() / trace.tick_seconds,
            "capacity": 8 * sizing.hindsight,
        },
        "estimates": [
            {"slot_seconds": fit.slot_seconds, "slots": fit.slots, "states": fit.states}
            | {"capacity": 8 * fit.capacity, "trace": _outcome(fit.outcome), "disagrees": fit.disagrees}
            for fit in sizing.fits
        ],
        "admission": admission
        and {
            "capacity": 8 * admission.capacity,
            "log_p2": admission.log_estimate + 0.0 if math.isfinite(admission.log_estimate) else None,
            "trace": _outcome(admission.outcome),
            "disagrees": admission.disagrees,
            "sources": admission.sources,
            "admit_another": admission.sources >= 2,
            "trace_with_another": _outcome(admission.outcome_with_two),
        },
        "warnings": warnings_of(sizing),
    }


def as_lines(sizing: Sizing) -> list[str]:
    trace = sizing.trace
    tick, amounts = trace.tick_seconds, trace.amounts
    lines = [
        f"{trace.point} needs {_bits(sizing.capacity)}, so that a buffer of {_bytes(sizing.buffer)} "
        f"overflows with probability at most {sizing.overflow:g}.",
        "",
        f"The trace: {format_duration(len(amounts) * tick)}, mean {_bits(amounts.mean() / tick)}, "
        f"peak {_bits(amounts.max() / tick)} over {format_duration(tick)}"
        + (" (values taken as bit/s)." if trace.kind == "samples" else "."),
        f"In hindsight {_bits(sizing.hindsight)} would have been enough for it.",
        "",
        f"{'':15}{'estimated':>14}{'the trace at that capacity':>30}",
        f"{'slot':>7}{'states':>8}{'capacity':>14}{'overflowed':>16}{'peak queue':>14}",
    ]
    for fit in sizing.fits:
        marks = ["disagrees"] * fit.disagrees + ["chosen"] * (fit is sizing.chosen and len(sizing.fits) > 1)
        lines.append(
            f"{_slot(fit):>7}{fit.states:>8}{_bits(fit.capacity):>14}{_share(fit.outcome.overflow):>16}"
            f"{_bytes(fit.outcome.peak_backlog):>14}  {', '.join(marks)}".rstrip()
        )
    return lines + (["", *_admission_lines(sizing.admission)] if sizing.admission else [])


def _admission_lines(admission: Admission) -> list[str]:
    if admission.sources >= 2:
        verdict = f"One more such source can be admitted: there is room for {admission.sources:,} in all."
    else:
        verdict = "One more such source cannot be admitted" + (
            "." if admission.sources else ": even this one does not fit."
        )
    tiny = -math.inf < admission.log_estimate < math.log(1e-99)
    estimate = "below 1e-99" if tiny else f"{math.exp(admission.log_estimate):.2g}"
    return [
        f"At {_bits(admission.capacity)} the estimate is {estimate}; the trace {_did(admission.outcome)}.",
        verdict,
        f"Two copies of the trace, half its length apart, {_did(admission.outcome_with_two)}.",
    ]


def _did(outcome: QueueOutcome) -> str:
    if outcome.overflow:
        return f"overflowed {_share(outcome.overflow)} of the time"
    return f"queued at most {_bytes(outcome.peak_backlog)}" if outcome.peak_backlog else "never queued"


def _outcome(outcome: QueueOutcome) -> dict[str, float]:
    return {"overflow": outcome.overflow, "peak_backlog_bytes": outcome.peak_backlog}


def _share(part: float) -> str:
    return f"{100 * part:.3g}%" if part else "never"


def _slot(fit: Fit) -> str:
    return format_duration(fit.slot_seconds)


def _bits(bytes_per_second: float) -> str:
    return format_quantity(8 * bytes_per_second, "bit/s")


def _bytes(size: float) -> str:
    return format_quantity(round(size), "B")
