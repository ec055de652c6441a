"""Builds the alert message of a behaviour."""

import hashlib
from collections.abc import Callable

from anomaly.alerts import message
from anomaly.alerts.behaviour.incident import BehaviourIncident
from anomaly.alerts.behaviour.wording import label_of, severity_of, summary_of
from anomaly.alerts.enriching import AlertTraffic, Enrich
from anomaly.alerts.evidence.blocking import blocking_of
from anomaly.alerts.evidence.playbook import advice_for, technique_for
from anomaly.alerts.evidence.shares import breakdown_of, conversations_in
from anomaly.alerts.evidence.summary import ending_of
from anomaly.alerts.evidence.traffic import traffic_evidence
from anomaly.alerts.head import head_of
from anomaly.alerts.incidents.incident import LastMessage
from anomaly.alerts.message import SEVERITIES, Alert, CloseReason, finite, rounded
from anomaly.core.protocols import protocol_name
from anomaly.core.units import format_time
from anomaly.detect.behaviour.references import BEHAVIOURS, SILENCE, buffer_of, estimate, log_threshold
from anomaly.detect.settings import DetectSettings
from anomaly.rates.points.metrics import BYTES, COUNTED, FLOWS
from anomaly.rates.points.networks import Net
from anomaly.rates.time.grid import Grid


class BehaviourComposer:
    def __init__(
        self, settings: DetectSettings, grid: Grid, is_inside: Callable[[Net], bool], enrich: Enrich
    ) -> None:
        self._threshold, self._grid, self._is_inside, self._enrich = (
            log_threshold(settings),
            grid,
            is_inside,
            enrich,
        )

    def seconds(self, incident: BehaviourIncident) -> float:
        return (incident.active + 1 - incident.onset) * self._grid.slot_seconds

    def compose(self, incident: BehaviourIncident, slot: int, reason: CloseReason | None = None) -> Alert:
        """The incident's next message, which is noted in `incident.reported`."""
        incident.count_up()
        grid, seconds = self._grid, self.seconds(incident)
        reported = incident.reported = self._last_message(incident, slot)
        shown = BYTES if incident.counts_bytes else FLOWS
        metric, excess = COUNTED[shown], incident.excess()
        breakdown, is_silence = breakdown_of(excess, shown), incident.behaviour == SILENCE
        expected = float(incident.latest["amount"]) if is_silence else 0.0
        summary = summary_of(incident, breakdown, seconds) + (
            f" {ending_of(reason, seconds, None)}" if reason else ""
        )
        client, server = str(incident.host(server=False)), str(incident.host(server=True))
        names = {
            "source": "any of these sources" if incident.is_crowd else client,
            "target": server,
            "point": server,
        }
        evidence: message.Evidence = {
            "type": incident.type,
            "label": reported.label,
            "technique": technique_for(incident.type, from_inside=incident.from_inside, upload=True),
            "advice": advice_for(incident.type, names, own_host=False, spoofed=False),
            **traffic_evidence(excess, incident.scope, breakdown),
            "conversations": conversations_in(excess, shown),
            "related": [],
            "series": self._series(incident, metric.factor, expected),
            "transitions": None,
            "reference": "learned" if is_silence else "built-in",
        }
        selection = None if incident.is_crowd else evidence["selection"]  # a rule would shut everyone out
        if blocking := blocking_of(excess, incident.scope, selection, incident.type, False):
            evidence["blocking"] = blocking
        if incident.type == "scan":
            evidence["answered"] = [
                {"address": address, "protocol": protocol_name(protocol), "port": port or None}
                for address, protocol, port in incident.answered
            ]
        alert: Alert = {
            **head_of(reported, metric.name, reason),
            "severity": SEVERITIES[reported.severity],
            "start": format_time(grid.start_ns(incident.onset)),
            "detected_at": format_time(grid.end_ns(reported.detected)),
            "updated_at": format_time(grid.end_ns(slot)),
            "end": format_time(grid.end_ns(incident.active)) if reason else None,
            "close_reason": reason,
            "summary": summary,
            "observed": finite(incident.steps.sum() / seconds * metric.factor),
            "expected": finite(expected),
            "unit": metric.unit,
            "overflow": self._overflow(incident, seconds),
            "evidence": evidence,
        }
        return self._enrich(alert, AlertTraffic(excess, shown, False, self._is_inside, incident.listed))

    def _last_message(self, incident: BehaviourIncident, slot: int) -> LastMessage:
        before, severity = incident.reported, severity_of(incident, self.seconds(incident))
        content = ascii((incident.behaviour, incident.subject, self._grid.end_ns(slot)))
        alert_id = before.id if before else hashlib.blake2b(content.encode(), digest_size=10).hexdigest()
        detected, revision = (before.detected, before.revision + 1) if before else (slot, 0)
        said = (
            incident.kind,
            incident.type,
            label_of(incident),
            max(severity, before.severity if before else 0),
            0.0,
        )
        return LastMessage(alert_id, detected, slot, slot, revision, incident.point, *said)

    def _overflow(self, incident: BehaviourIncident, seconds: float) -> message.Overflow:
        """Of the reference chain, for the backlog that the host has built."""
        behaviour = BEHAVIOURS[incident.behaviour]
        figures, buffer = estimate(behaviour, incident.backlog), buffer_of(behaviour, self._threshold)
        return {
            "estimator": "reference",
            "log_estimate": rounded(figures.log_p2),
            "log_threshold": finite(self._threshold),
            "theta_star": rounded(figures.theta_star),
            "log_p1": rounded(figures.log_p1),
            "log_p2": rounded(figures.log_p2),
            "log_p3": rounded(figures.log_p3),
            "log_p4": rounded(figures.log_p4),
            "score": finite(incident.backlog / buffer),
            "window_slots": max(round(seconds / behaviour.step_seconds), 1),
            "slot_seconds": behaviour.step_seconds,
            "queue": {
                "buffer": buffer,
                "service": float(behaviour.service),
                "unit": f"{behaviour.unit}/{behaviour.step}",
            },
            "log_reference_estimate": rounded(figures.log_p2),
            "threshold_rate": None,
        }

    def _series(self, incident: BehaviourIncident, factor: float, expected: float) -> message.Series:
        seconds, steps = (
            incident.stride * self._grid.slot_seconds,
            (incident.active - incident.onset) // incident.stride + 1,
        )
        return {
            "start": format_time(self._grid.start_ns(incident.onset)),
            "step_seconds": seconds,
            "observed": [rounded(amount * factor / seconds, 4) for amount in incident.steps[:steps]],
            "expected": [rounded(expected, 4)] * steps,
            "low": [None] * steps,
            "high": [None] * steps,
            "score": [None] * steps,
        }
