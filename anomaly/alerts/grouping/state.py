"""What the grouping remembers from slot to slot."""

from dataclasses import dataclass, field

from anomaly.alerts.grouping.membership import reach_of
from anomaly.alerts.grouping.signals import Signal
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.incidents.networks import Net
from anomaly.detect.alarms.record import DROP, SURGE
from anomaly.rates.points.point import Point

PATIENCE_SLOTS = 12  # for a point that vanishes while in alarm
NO_INCIDENT = 0
_MOST_WAKES = 64
_PEER_SHARE = 0.5


@dataclass
class Claim:
    """An incident's hold on a point in alarm. It outlasts the incident, as long windows do."""

    incident: int
    kind: int
    volume: float
    checked: int
    seen: int
    strikes: int = 0  # slots in a row with a deviation that the incident did not explain


@dataclass
class Wake:
    """The addresses of an incident that is over, whose rhythm it will have upset."""

    nets: list[Net]
    active: int


@dataclass
class Book:
    incidents: dict[int, Incident] = field(default_factory=dict)
    claims: dict[Point, Claim] = field(default_factory=dict)
    wakes: list[Wake] = field(default_factory=list)
    begun: int = 0

    def claim(self, signal: Signal, incident: int) -> None:
        self.claims[signal.point] = Claim(incident, signal.kind, signal.volume, signal.slot, signal.slot)

    def release_claims(self, slot: int) -> None:
        for point in [point for point, claim in self.claims.items() if slot - claim.seen > PATIENCE_SLOTS]:
            del self.claims[point]

    def merge(self, incident: Incident, into: Incident) -> None:
        incident.merged_into = into.number
        into.absorb(incident)
        for claim in self.claims.values():
            if claim.incident == incident.number:
                claim.incident = into.number

    def close(self, incident: Incident) -> None:
        del self.incidents[incident.number]
        if incident.scope and incident.kind in (SURGE, DROP):
            peers = [
                net for net, share in incident.excess.parties.items() if net.is_host and share >= _PEER_SHARE
            ]
            self.wakes = [*self.wakes[1 - _MOST_WAKES :], Wake([incident.scope.net, *peers], incident.active)]

    def is_in_a_wake(self, signal: Signal) -> bool:
        since, scope = signal.slot - reach_of(signal), signal.scope
        nets = (net for wake in self.wakes if wake.active >= since for net in wake.nets)
        return scope is not None and any(net.overlaps(scope.net) for net in nets)
