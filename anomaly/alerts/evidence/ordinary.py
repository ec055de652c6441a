"""What is unusual for its host, but part of any network's day: downloads, calls, backups, and their ends."""

from anomaly.alerts.evidence.classify import MOSTLY, Likely
from anomaly.alerts.incidents.incident import Incident
from anomaly.core.services import FIRST_UNPRIVILEGED_PORT
from anomaly.detect.alarms.record import DROP, SURGE
from anomaly.rates.points.point import Role

_FAST_SCAN = 150.0  # probes a second. Slower ones are left to the conversations, which show what was answered


def is_ordinary(incident: Incident, likely: Likely) -> bool:
    """A named point is watched because its volume matters, and without protocols nothing can be told."""
    excess = incident.focused(incident.latest)
    if incident.limit or incident.point.role == Role.NAMED or not excess.rows["protocol"].any():
        return (
            incident.kind == DROP and incident.point.automatic and not incident.limit and not len(excess.rows)
        )
    if incident.kind == SURGE:
        is_slow_scan = likely.type == "scan" and incident.lead_volume < _FAST_SCAN
        return likely.type in ("bulk-transfer", "unknown") or is_slow_scan
    if incident.kind != DROP:
        return False
    rows, metric = excess.rows, excess.main_metric
    # What is missed was the work of many connections, not of one that has simply ended.
    ends = rows["src_port"].astype(int) << 16 | rows["dst_port"]
    if excess.top(ends, metric).shares[:2].sum() >= MOSTLY and ends.any():
        return True
    if not incident.scope or not incident.scope.net.is_host:
        return incident.point.automatic and likely.type != "outage"
    own, other = (rows["dst_port"], rows["src_port"])[:: 1 if incident.scope.direction == "to" else -1]
    serves = excess.share((own <= other) | (own < FIRST_UNPRIVILEGED_PORT), metric) >= MOSTLY
    return likely.type != "outage" or not serves
