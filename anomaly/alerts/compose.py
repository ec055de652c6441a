"""Builds the alert message of an incident."""

import hashlib
from collections.abc import Iterable
from typing import Literal, cast

import numpy as np

from anomaly.alerts import message
from anomaly.alerts.enriching import AlertTraffic, Enrich
from anomaly.alerts.evidence.blocking import blocking_of
from anomaly.alerts.evidence.classify import MOSTLY
from anomaly.alerts.evidence.playbook import advice_for, technique_for
from anomaly.alerts.evidence.shares import breakdown_of, conversations_in
from anomaly.alerts.evidence.summary import Figures, SummaryFacts, ending_of, point_in_words, summary_of
from anomaly.alerts.evidence.traffic import traffic_evidence
from anomaly.alerts.evidence.verdict import Verdict
from anomaly.alerts.grouping.attribution import Attribution
from anomaly.alerts.head import head_of
from anomaly.alerts.incidents.incident import Incident, LastMessage, Member
from anomaly.alerts.incidents.trace import EXPECTED, HIGH, LOW, OBSERVED, SCORE, Trace
from anomaly.alerts.message import SEVERITIES, Alert, AlertKind, CloseReason, finite, rounded
from anomaly.core.services import FIRST_UNPRIVILEGED_PORT
from anomaly.core.units import format_time
from anomaly.detect.alarms.explanation import Explanation
from anomaly.detect.alarms.record import CAPACITY, DROP, FIXED_LIMIT, KINDS, SURGE
from anomaly.detect.alarms.registry import explain
from anomaly.rates.points.metrics import BY_NAME
from anomaly.rates.time.grid import Grid

MOST_RELATED = 16
_MOST_STATES = 32
_REFERENCES: tuple[Literal["learned", "built-in", "limit"], ...] = ("learned", "built-in", "limit")


class Composer:
    def __init__(
        self, grid: Grid, metrics: tuple[str, ...], attribution: Attribution, enrich: Enrich, of_packets: bool
    ) -> None:
        self._grid = grid
        self._metrics = metrics
        self._attribution = attribution
        self._enrich, self._of_packets = enrich, of_packets

    def compose(
        self,
        incident: Incident,
        verdict: Verdict,
        slot: int,
        reason: CloseReason | None = None,
        successor: Incident | None = None,
        time_ns: int = 0,
    ) -> Alert:
        """The next message, which is noted in `incident.reported`. `time_ns` is for an open slot."""
        reported = incident.reported = self._last_message(incident, verdict, slot, time_ns)
        grid, alarm = self._grid, verdict.alarm
        metric = self._metrics[alarm["metric"]]
        unit, scale = BY_NAME[metric].unit, BY_NAME[metric].factor
        if incident.kind == CAPACITY:
            unit = "bit/s"  # which is what a rate series with a link is taken to be in
        why = explain(alarm, grid)
        observed, expected = (finite(rate * scale) for rate in verdict.history.rates)
        figures = Figures(observed, expected, unit)
        excess = incident.focused(incident.excess)
        shown = int(alarm["metric"]) if alarm["metric"] in excess.metrics else incident.metric
        facts = SummaryFacts(incident, verdict.likely, breakdown_of(excess, shown), figures, excess, alarm)
        last = max(incident.active, incident.onset)
        summary = summary_of(facts)
        if reason:
            seconds = (last + 1 - incident.onset) * grid.slot_seconds
            summary += " " + ending_of(
                reason, seconds, successor.reported.id if successor and successor.reported else None
            )
        alert: Alert = {
            **head_of(reported, metric, reason),
            "severity": SEVERITIES[verdict.severity],
            "start": format_time(grid.start_ns(incident.onset)),
            "detected_at": format_time(reported.detected_ns or grid.end_ns(reported.detected)),
            "updated_at": format_time(reported.updated_ns),
            "end": format_time(grid.end_ns(last)) if reason else None,
            "close_reason": reason,
            "summary": summary,
            "observed": observed,
            "expected": expected,
            "unit": unit,
            "overflow": self._overflow(why, unit, scale, _threshold_rate(alarm)),
            "evidence": self._evidence(facts, verdict, shown, why),
        }
        evidence = alert["evidence"]
        if incident.kind == SURGE and (
            blocking := blocking_of(
                excess, incident.scope, evidence["selection"], evidence["type"], self._of_packets
            )
        ):
            evidence["blocking"] = blocking
        is_inside = self._attribution.is_inside
        return self._enrich(alert, AlertTraffic(excess, shown, facts.spoofed, is_inside, incident.listed))

    def _last_message(self, incident: Incident, verdict: Verdict, slot: int, time_ns: int) -> LastMessage:
        before, likely = incident.reported, verdict.likely
        alert_id = before.id if before else self._new_id(incident, slot)
        detected, revision = (before.detected, before.revision + 1) if before else (slot, 0)
        said = incident.kind, likely.type, likely.label, verdict.severity, incident.lead_volume
        detected_ns = before.detected_ns if before else time_ns
        updated_ns = max(time_ns or self._grid.end_ns(slot), before.updated_ns if before else 0)
        return LastMessage(
            alert_id, detected, slot, slot, revision, incident.point, *said, detected_ns, updated_ns
        )

    def _new_id(self, incident: Incident, slot: int) -> str:
        point, scope = incident.point, incident.scope and (incident.scope.direction, str(incident.scope.net))
        content = (
            ascii((point.name, int(point.role), incident.kind, scope, self._grid.end_ns(slot)))
            + incident.limit
        )
        return hashlib.blake2b(content.encode(), digest_size=10).hexdigest()

    def _overflow(
        self, why: Explanation, unit: str, scale: float, threshold: float | None
    ) -> message.Overflow:
        threshold = threshold and threshold * scale
        scale = 1.0 if why.virtual else scale
        return {
            "estimator": why.estimator,
            "log_estimate": rounded(why.log_estimate),
            "log_threshold": finite(why.log_threshold),
            "theta_star": rounded(why.theta_star and why.theta_star / scale),
            "log_p1": rounded(why.log_p1),
            "log_p2": rounded(why.log_p2),
            "log_p3": rounded(why.log_p3),
            "log_p4": rounded(why.log_p4),
            "score": finite(why.score),
            "window_slots": int(why.window_slots),
            "slot_seconds": self._grid.slot_seconds,
            "queue": {
                "buffer": finite(why.buffer * scale),
                "service": finite(why.service * scale),
                "unit": "deviations" if why.virtual else unit,
            },
            "log_reference_estimate": rounded(why.log_reference_estimate),
            "threshold_rate": rounded(threshold),
        }

    def _evidence(
        self, facts: SummaryFacts, verdict: Verdict, metric: int, why: Explanation
    ) -> message.Evidence:
        incident, likely, breakdown = facts.incident, facts.likely, facts.breakdown
        excess, scope = incident.focused(incident.excess), incident.scope
        from_inside, to_inside = (
            self._attribution.is_inside(excess.dominant(end, metric, MOSTLY)) for end in ("src", "dst")
        )
        names = {
            "source": facts.source or "the source",
            "target": facts.target or "the target",
            "point": incident.point.address
            or point_in_words(incident.point).replace("total traffic", "the link"),
        }
        own_host = from_inside and bool(scope and scope.direction == "from")
        served = (
            int(breakdown.source_ports.leading(MOSTLY) or FIRST_UNPRIVILEGED_PORT) < FIRST_UNPRIVILEGED_PORT
        )
        return {
            "type": likely.type,
            "label": likely.label,
            "technique": technique_for(
                likely.type, from_inside=from_inside, upload=not (to_inside or served)
            ),
            "advice": advice_for(likely.type, names, own_host=own_host, spoofed=facts.spoofed),
            **traffic_evidence(excess, scope, breakdown),
            "conversations": conversations_in(excess, metric),
            "related": self._related(incident, verdict),
            "series": self._series(
                verdict.history.trace, BY_NAME[self._metrics[verdict.alarm["metric"]]].factor
            ),
            "transitions": _transitions(why),
            "reference": _REFERENCES[verdict.alarm["origin"]],
        }

    def _related(self, incident: Incident, verdict: Verdict) -> list[message.Related]:
        """The point's other metrics, the total and named points, then the largest of the rest."""
        own = [
            Member.of(incident.point, history.peak)
            for history in incident.histories
            if history is not verdict.history
        ]
        others = sorted(incident.members.values(), key=lambda m: (m.point.automatic, -m.volume, m.point))
        related: list[message.Related] = []
        for member in (own + others)[:MOST_RELATED]:
            metric = self._metrics[member.metric]
            unit, scale = BY_NAME[metric].unit, BY_NAME[metric].factor
            related.append(
                {
                    "point": member.point.name,
                    "metric": metric,
                    "kind": cast(AlertKind, KINDS[member.kind]),
                    "observed": finite(member.observed * scale),
                    "expected": finite(member.expected * scale),
                    "unit": unit,
                }
            )
        return related

    def _series(self, trace: Trace, scale: float) -> message.Series:
        steps = trace.filled
        observed, expected, low, high = (
            _column(steps[:, k] * scale) for k in (OBSERVED, EXPECTED, LOW, HIGH)
        )
        return {
            "start": format_time(self._grid.start_ns(trace.first)),
            "step_seconds": trace.stride * self._grid.slot_seconds,
            "observed": observed,
            "expected": expected,
            "low": low,
            "high": high,
            "score": _column(steps[:, SCORE]),
        }


def _threshold_rate(alarm: np.void) -> float | None:
    if alarm["origin"] == FIXED_LIMIT:
        return float(alarm["expected"])
    if alarm["kind"] not in (SURGE, DROP) or not alarm["score"] > 0:
        return None
    if alarm["window"] == 1 and alarm["kind"] == SURGE:
        return float(alarm["high"])
    observed, expected = np.sqrt([alarm["observed"], alarm["expected"]])
    return float(max(expected + (observed - expected) / alarm["score"], 0) ** 2)


def _transitions(why: Explanation) -> message.Transitions | None:
    if why.window is None or why.reference is None or len(why.states) > _MOST_STATES:
        return None
    window, reference = (
        np.nan_to_num(np.asarray(matrix, float)).round(3).tolist() for matrix in (why.window, why.reference)
    )
    return {"states": list(why.states), "window": window, "reference": reference}


def _column(values: Iterable[float]) -> list[float | None]:
    return [rounded(value, 4) for value in values]
