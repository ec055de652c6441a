"""The part of an alert's evidence that describes its traffic."""

from anomaly.alerts.evidence.filters import filters_for
from anomaly.alerts.evidence.selection import selection_of
from anomaly.alerts.evidence.shares import Breakdown
from anomaly.alerts.incidents.excess import Excess
from anomaly.alerts.message import TrafficEvidence
from anomaly.rates.points.networks import Scope


def traffic_evidence(excess: Excess, scope: Scope | None, breakdown: Breakdown) -> TrafficEvidence:
    selection = selection_of(excess, scope)
    return {
        "sources": breakdown.sources.listed,
        "destinations": breakdown.destinations.listed,
        "source_ports": breakdown.source_ports.listed,
        "destination_ports": breakdown.destination_ports.listed,
        "protocols": breakdown.protocols.listed,
        "tcp_flags": breakdown.tcp_flags.listed,
        "scattered": [name for name, ranking in breakdown._asdict().items() if ranking.scattered],
        "selection": selection,
        "filters": filters_for(selection, tagged=bool(excess.rows["vlan"].any())) if selection else None,
    }
