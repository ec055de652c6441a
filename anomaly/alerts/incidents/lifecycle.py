"""When an alert is updated, and when and why it closes."""

import math

from anomaly.alerts.evidence.verdict import Verdict
from anomaly.alerts.grouping.state import PATIENCE_SLOTS
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.message import CloseReason
from anomaly.rates.points.point import Point
from anomaly.rates.time.grid import Grid

_QUIET_SECONDS = 30
_LONGEST_QUIET_SECONDS = 600
_LEAST_QUIET_SLOTS = 3
_FIRST_REMINDER_SLOTS = 15
_LONGEST_REMINDER_SECONDS = 3600
_LOOK_EVERY_SLOTS = 16
_GROWTH = 2.0
_REMEMBERED = 1024


def closes_at(incident: Incident) -> int:
    """The slot in which the incident ends unless more is heard of it."""
    patience = 0 if incident.recovered else PATIENCE_SLOTS
    return max(incident.seen + patience, incident.active + incident.quiet)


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

    def is_worth_a_look(self, incident: Incident, slot: int) -> bool:
        """Working out the type and severity costs a millisecond, so it is not done in every slot."""
        told = incident.told
        if not told or incident.point != told.point or incident.kind != told.kind:
            return True
        if incident.active < slot:
            return False
        age, since = slot - told.detected, slot - told.looked
        if since < min(age / 2, _LOOK_EVERY_SLOTS) and incident.lead_volume <= _GROWTH * told.volume:
            return False
        told.looked = slot
        return True

    def is_news(self, incident: Incident, verdict: Verdict, slot: int) -> bool:
        told = incident.told
        if not told or (incident.point, incident.kind) != (told.point, told.kind):
            return True
        if verdict.severity > told.severity or incident.lead_volume > _GROWTH * told.volume:
            return True
        age, since = told.slot - told.detected, slot - told.slot
        if verdict.likely.label != told.label:
            return since >= min(age / 4, self._longest_reminder)
        return since >= min(max(age, _FIRST_REMINDER_SLOTS), self._longest_reminder)
