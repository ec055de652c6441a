"""Alerts about the input itself: a source or exporter that is silent, or whose records are lost."""

import hashlib
from typing import Literal, NamedTuple

from anomaly.alerts.evidence.summary import ending_of
from anomaly.alerts.message import SCHEMA_VERSION, Alert, CloseReason
from anomaly.core.units import SECOND_NS, format_time, parse_time

_LABELS = {"silence": "Silent source", "data-loss": "Data loss"}
_ADVICE = {
    "silence": "Attacks go unseen meanwhile. Check the exporter, the path from it, and any broker between.",
    "data-loss": "Attacks may go unseen meanwhile. The log's input warnings name the place and the cause.",
}


class Trouble(NamedTuple):
    type: Literal["silence", "data-loss"]
    point: str
    summary: str
    seconds: float  # for which it has lasted
    observed: float = 0.0  # records a second that are judged
    expected: float = 0.0


def opening_of(trouble: Trouble, now_ns: int) -> Alert:
    now, start = (
        format_time(at // 10**6 * 10**6) for at in (now_ns, now_ns - round(trouble.seconds * SECOND_NS))
    )
    return {
        "schema_version": SCHEMA_VERSION,
        "id": hashlib.blake2b(ascii((*trouble[:2], now_ns)).encode(), digest_size=10).hexdigest(),
        "revision": 0,
        "status": "open",
        "point": trouble.point,
        "address": None,
        "direction": None,
        "metric": "flows",
        "kind": "drop",
        "severity": "high",
        "start": start,
        "detected_at": now,
        "updated_at": now,
        "end": None,
        "close_reason": None,
        "summary": trouble.summary,
        "observed": trouble.observed,
        "expected": trouble.expected,
        "unit": "records/s",
        "overflow": {
            "estimator": "limit",
            "log_estimate": 0.0,
            "log_threshold": 0.0,
            "theta_star": None,
            "log_p1": None,
            "log_p2": None,
            "log_p3": None,
            "log_p4": None,
            "score": 1.0,
            "window_slots": 1,
            "slot_seconds": trouble.seconds,
            "queue": {"buffer": 0.0, "service": 0.0, "unit": "records/s"},
            "log_reference_estimate": None,
            "threshold_rate": None,
        },
        "evidence": {
            "type": trouble.type,
            "label": _LABELS[trouble.type],
            "technique": None,
            "advice": _ADVICE[trouble.type],
            "sources": [],
            "destinations": [],
            "source_ports": [],
            "destination_ports": [],
            "protocols": [],
            "tcp_flags": [],
            "scattered": [],
            "selection": None,
            "filters": None,
            "related": [],
            "series": {
                "start": start,
                "step_seconds": trouble.seconds,
                "observed": [trouble.observed],
                "expected": [trouble.expected],
                "low": [None],
                "high": [None],
                "score": [None],
            },
            "transitions": None,
            "reference": "limit",
        },
    }


def closing_of(opening: Alert, now_ns: int, reason: CloseReason) -> Alert:
    start_ns = parse_time(opening["start"])
    now = format_time(max(now_ns // 10**6 * 10**6, start_ns))
    ending = ending_of(reason, round(max(now_ns - start_ns, 0) / SECOND_NS), None)
    return {
        **opening,
        "revision": 1,
        "status": "closed",
        "updated_at": now,
        "end": now,
        "close_reason": reason,
        "summary": f"{opening['summary']} {ending}",
    }
