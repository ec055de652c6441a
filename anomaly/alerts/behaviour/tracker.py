"""The life of alerts on behaviours, and their overlap with those on rates: the first tells of both."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from anomaly.alerts.behaviour.compose import BehaviourComposer
from anomaly.alerts.behaviour.incident import MOST_GUESSERS, BehaviourIncident, targets_of
from anomaly.alerts.behaviour.wording import severity_of
from anomaly.alerts.evidence.classify import MOSTLY
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.message import Alert, CloseReason
from anomaly.alerts.silence import Silences, Subject
from anomaly.core.units import DAY_SECONDS
from anomaly.detect.alarms.record import DROP, SURGE
from anomaly.detect.behaviour.references import SILENCE
from anomaly.rates.points.point import Role
from anomaly.rates.sums.cells import take
from anomaly.rates.time.grid import Grid

MOST_OPEN = 4096
_REMINDER_SECONDS = 60, 3600  # the first, and the longest between two
_ACCEPTED_SECONDS = DAY_SECONDS
_RECENT_SECONDS = 120
_FLOODS = ("syn-flood", "reflection", "udp-flood", "icmp-flood", "fragment-flood", "flood")
_INVOLVED = 0.25


class BehaviourTracker:
    def __init__(
        self, composer: BehaviourComposer, silences: Silences, grid: Grid, counts: Counter[str]
    ) -> None:
        self.incidents: dict[str, BehaviourIncident] = {}
        self._composer, self._silences, self._grid, self._counts = composer, silences, grid, counts

    def next_end(self) -> float:
        return min((incident.until for incident in self.incidents.values()), default=np.inf)

    def step(self, slot: int, activities: np.ndarray, others: Iterable[Incident]) -> list[Alert]:
        """The activities of one slot. `others` are the open incidents on rates."""
        groups: dict[str, list[int]] = {}
        behaviours, subjects = activities["behaviour"].tolist(), activities["subject"].tolist()
        targets, alerts = targets_of(activities), []
        guessers = Counter(i.target for i in self.incidents.values() if i.reported and not i.muted)
        for k, target in enumerate(targets):
            name = f"{behaviours[k]} {subjects[k]}"
            if target and name not in self.incidents and name not in groups:
                if target in self.incidents or guessers[target] >= MOST_GUESSERS:
                    name = target
                guessers[target] += 1
            groups.setdefault(name, []).append(k)
        for name, rows in groups.items():
            own, first = take(activities, np.array(rows)), rows[0]
            if name not in self.incidents:
                if len(self.incidents) >= MOST_OPEN:
                    self._counts["refused"] += 1
                    continue
                own = take(own, np.argsort(own["talk"]["slot"], kind="stable"))
                onset = min(int(own["talk"]["slot"][0]) + (behaviours[first] == SILENCE), slot)
                new = BehaviourIncident(behaviours[first], subjects[first], onset, slot)
                new.target, new.is_crowd, self.incidents[name] = targets[first], name == targets[first], new
            incident = self.incidents[name]
            incident.take(own, slot, self._grid.slot_seconds)
            if not incident.muted:
                alerts += (
                    self._update(incident, slot) if incident.reported else self._open(incident, slot, others)
                )
        return alerts

    def close_before(self, slot: float, latest: int | None = None) -> list[Alert]:
        """With the `latest` slot, the input has ended."""
        alerts = []
        for name, incident in list(self.incidents.items()):
            if incident.until < slot:
                del self.incidents[name]
                if latest is None:
                    alerts += self._close(incident, incident.until, "recovered")
                else:
                    alerts += self._close(incident, max(latest, incident.active), "end-of-input")
        return alerts

    def tells_of(self, other: Incident, likely_type: str, slot: int) -> bool:
        """Whether an incident on rates is no more than one of these, or the replies to it."""
        since = slot - _RECENT_SECONDS / self._grid.slot_seconds
        for incident in self.incidents.values():
            if incident.active < since or not (incident.reported or incident.silenced):
                continue
            client, server = incident.host(server=False), incident.host(server=True)
            if incident.behaviour == SILENCE:
                if other.kind == DROP and other.scope and other.scope.net.contains(server):
                    return True
            elif other.kind == SURGE and likely_type not in _FLOODS:
                ends = [client] if incident.type == "scan" else [client, server]
                if all(other.latest.involving([end], other.latest.main_metric) >= MOSTLY for end in ends):
                    return True
        return False

    def _open(self, incident: BehaviourIncident, slot: int, others: Iterable[Incident]) -> list[Alert]:
        if not incident.is_crowd and any(other.reported and _is_told_by(incident, other) for other in others):
            incident.muted = True
            return []
        if self._silences:
            subject = Subject(
                incident.kind, [incident.point.name], incident.scope, incident.excess(), lambda: incident.type
            )
            if self._silences.cover(subject, self._grid.start_ns(slot)):
                self._counts["silenced"] += not incident.silenced
                incident.silenced = True
                return []
        self._counts["opened"] += 1
        return [self._composer.compose(incident, slot)]

    def _update(self, incident: BehaviourIncident, slot: int) -> list[Alert]:
        reported, seconds = incident.reported, self._grid.slot_seconds
        assert reported
        age, since = (reported.slot - reported.detected) * seconds, (slot - reported.slot) * seconds
        if age + since >= _ACCEPTED_SECONDS and not incident.from_outside:
            return self._close(incident, slot, "accepted")
        has_grown = severity_of(incident, self._composer.seconds(incident)) > reported.severity
        if not has_grown and since < min(
            max(age, _REMINDER_SECONDS[0]), _REMINDER_SECONDS[1] * (1 + 5 * incident.from_outside)
        ):
            return []
        self._counts["updated"] += 1
        return [self._composer.compose(incident, slot)]

    def _close(self, incident: BehaviourIncident, slot: int, reason: CloseReason) -> list[Alert]:
        if incident.silenced and not (incident.muted or incident.reported):
            self._silences.ended.append(self._composer.compose(incident, slot, reason))
            return []
        if incident.muted or not incident.reported:
            return []
        incident.muted = True
        self._counts["closed"] += 1
        return [self._composer.compose(incident, slot, reason)]


def _is_told_by(incident: BehaviourIncident, other: Incident) -> bool:
    client, server = incident.host(server=False), incident.host(server=True)
    if incident.behaviour == SILENCE:  # a flood may well be why
        is_on_server = bool(other.scope and other.scope.net.contains(server))
        return is_on_server or (other.kind == DROP and other.point.role == Role.TOTAL)
    ends = [client] if incident.type == "scan" else [client, server]
    is_involved = all(other.excess.involving([end], other.metric) >= _INVOLVED for end in ends)
    return other.kind == SURGE and is_involved and bool(other.scope)
