"""When an alert is updated, and when and why it closes."""

import math

from anomaly.alerts.evidence.verdict import Verdict
from anomaly.alerts.grouping.table import TIMEOUT_SLOTS
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.message import CloseReason
from anomaly.rates.points.point import Point
from anomaly.rates.time.grid import Grid

_QUIET_SECONDS = 30
_LONGEST_QUIET_SECONDS = 600
_LEAST_QUIET_SLOTS = 3
_FIRST_REMINDER_SLOTS = 15
_LONGEST_REMINDER_SECONDS = 3600
_REVIEW_SLOTS = 16
_GROWTH = 2.0
_REMEMBERED = 1024


def closes_at(incident: Incident) -> int:
    """The slot in which the incident ends unless it has another alarm."""
    timeout = 0 if incident.recovered else TIMEOUT_SLOTS
    return max(incident.seen + timeout, incident.active + incident.quiet)


def reason_for_closing(incident: Incident) -> CloseReason:
    if incident.accepted:
        return "accepted"
    back_to_normal = incident.seen - incident.active >= _LEAST_QUIET_SLOTS
    return "recovered" if incident.recovered or back_to_normal else "no-data"


class UpdatePace:
    def __init__(self, grid: Grid) -> None:
        self.closed: dict[Point, int] = {}  # the last active slot of recently closed alerts
        self._quiet = max(math.ceil(_QUIET_SECONDS / grid.slot_seconds), _LEAST_QUIET_SLOTS)
        self._longest_quiet = max(math.ceil(_LONGEST_QUIET_SECONDS / grid.slot_seconds), self._quiet)
        self._longest_reminder = max(_LONGEST_REMINDER_SECONDS / grid.slot_seconds, 4 * _FIRST_REMINDER_SLOTS)

    def quiet_for(self, incident: Incident) -> int:
        """An attack that comes back soon after its alert closed is in waves: wait out the next pause."""
        pause = incident.opened - self.closed.get(incident.point, -math.inf)
        return max(int(2 * pause), self._quiet) if 2 * pause <= self._longest_quiet else self._quiet

    def remember(self, incident: Incident) -> None:
        self.closed.pop(incident.point, None)
        self.closed[incident.point] = incident.active
        if len(self.closed) > _REMEMBERED:
            del self.closed[next(iter(self.closed))]

    def is_due_for_review(self, incident: Incident, slot: int) -> bool:
        """Working out the type and severity costs a millisecond, so it is not done in every slot."""
        reported = incident.reported
        if not reported or incident.point != reported.point or incident.kind != reported.kind:
            return True
        if incident.active < slot:
            return False
        age, since = slot - reported.detected, slot - reported.reviewed
        if since < min(age / 2, _REVIEW_SLOTS) and incident.lead_volume <= _GROWTH * reported.volume:
            return False
        reported.reviewed = slot
        return True

    def needs_update(self, incident: Incident, verdict: Verdict, slot: int) -> bool:
        reported = incident.reported
        if not reported or (incident.point, incident.kind) != (reported.point, reported.kind):
            return True
        if verdict.severity > reported.severity or incident.lead_volume > _GROWTH * reported.volume:
            return True
        age, since = reported.slot - reported.detected, slot - reported.slot
        if verdict.likely.label != reported.label:
            return since >= min(age / 4, self._longest_reminder)
        return since >= min(max(age, _FIRST_REMINDER_SLOTS), self._longest_reminder)
