"""The open incidents, the points assigned to them, and the incidents that have just ended."""

from dataclasses import dataclass, field

from anomaly.alerts.grouping.membership import LARGEST_SIDE_EFFECT, reach_of
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.incidents.signals import Signal
from anomaly.detect.alarms.record import DROP, SURGE
from anomaly.rates.points.networks import Net
from anomaly.rates.points.point import Point

TIMEOUT_SLOTS = 12  # for a point that vanishes while in alarm
NO_INCIDENT = 0
_MOST_ENDED = 64
_PEER_SHARE = 0.5


@dataclass
class Assignment:
    """The incident that a point in alarm belongs to. This outlasts the incident, as long windows do."""

    incident: int
    kind: int
    volume: float
    checked: int
    seen: int
    unexplained: int = 0  # slots in a row with a deviation that the incident did not explain


@dataclass
class EndedIncident:
    """The addresses of an incident that is over, whose pattern it will have changed."""

    nets: list[Net]
    active: int
    transfer: float = 0.0  # its volume, if it was held back as ordinary


@dataclass
class IncidentTable:
    incidents: dict[int, Incident] = field(default_factory=dict)
    assignments: dict[Point, Assignment] = field(default_factory=dict)
    ended: list[EndedIncident] = field(default_factory=list)
    begun: int = 0

    def assign(self, signal: Signal, incident: int) -> None:
        self.assignments[signal.point] = Assignment(
            incident, signal.kind, signal.volume, signal.slot, signal.slot
        )

    def expire_assignments(self, slot: int) -> None:
        for point in [
            point for point, assignment in self.assignments.items() if slot - assignment.seen > TIMEOUT_SLOTS
        ]:
            del self.assignments[point]

    def merge(self, incident: Incident, into: Incident) -> None:
        incident.merged_into = into.number
        into.absorb(incident)
        for assignment in self.assignments.values():
            if assignment.incident == incident.number:
                assignment.incident = into.number

    def close(self, incident: Incident) -> None:
        del self.incidents[incident.number]
        if incident.scope and incident.kind in (SURGE, DROP):
            peers = [
                net for net, share in incident.excess.parties.items() if net.is_host and share >= _PEER_SHARE
            ]
            self.ended = [
                *self.ended[1 - _MOST_ENDED :],
                EndedIncident([incident.scope.net, *peers], incident.active, _transfer_of(incident)),
            ]

    def follows_ended_incident(self, signal: Signal) -> bool:
        since, scope = signal.slot - reach_of(signal), signal.scope
        nets = (net for earlier in self.ended if earlier.active >= since for net in earlier.nets)
        return scope is not None and any(net.overlaps(scope.net) for net in nets)

    def is_end_of_transfer(self, drop: Incident, slots: float) -> bool:
        """Whether what is missed may be a transfer of the last `slots`, which the seasons had learned."""
        going_on = [
            EndedIncident([each.scope.net], each.active, _transfer_of(each))
            for each in self.incidents.values()
            if each.scope
        ]
        return any(
            each.active >= drop.onset - slots
            and LARGEST_SIDE_EFFECT * each.transfer >= drop.lead_volume
            and (not drop.scope or any(net.overlaps(drop.scope.net) for net in each.nets))
            for each in self.ended + going_on
        )


def _transfer_of(incident: Incident) -> float:
    return incident.volume if incident.held_back and incident.kind == SURGE else 0.0
