"""A behaviour's label, severity and summary."""

from anomaly.alerts.behaviour.incident import MOST_ANSWERED, MOST_GUESSERS, BehaviourIncident
from anomaly.alerts.evidence.classify import FEW, MOSTLY
from anomaly.alerts.evidence.shares import Breakdown
from anomaly.alerts.evidence.summary import listing
from anomaly.alerts.incidents.distinct import count_in_words
from anomaly.core.protocols import ICMP, ICMPV6, protocol_name
from anomaly.core.services import LOGIN_SERVICES
from anomaly.core.units import format_duration, format_quantity
from anomaly.detect.behaviour.references import BEACON, DNS, LOGINS, SESSIONS, SILENCE, UPLOAD

LOW, MEDIUM, HIGH = range(3)
_MANY_ATTEMPTS = 100
_LARGE_UPLOAD_BYTES = 1e9
_LONG_SILENCE_SECONDS = 600


def service_of(protocol: int, port: int) -> str:
    return f"{protocol_name(protocol)} port {port}" if port else protocol_name(protocol)


def _service(incident: BehaviourIncident) -> tuple[int, int]:
    talk = incident.latest["talk"]
    return int(talk["protocol"]), int(talk["port"][1 - incident.latest["client"]])


def label_of(incident: BehaviourIncident) -> str:
    protocol, port = _service(incident)
    if incident.type == "scan":
        is_sweep = len(incident.hosts) >= len(incident.ports)
        return ("Ping sweep" if protocol in (ICMP, ICMPV6) else "Host scan") if is_sweep else "Port scan"
    return {
        LOGINS: f"{LOGIN_SERVICES.get(port, 'Login')} brute force",
        SESSIONS: "Possible brute force",
        UPLOAD: "Upload to a rare peer",
        DNS: "DNS tunnel",
        BEACON: "Beacon",
        SILENCE: "Outage",
    }[incident.behaviour]


def severity_of(incident: BehaviourIncident, seconds: float) -> int:
    """By harm. The Internet tries every public address all day; a host of ours that does so is a foothold."""
    is_large = incident.count >= _MANY_ATTEMPTS
    if incident.type == "scan":
        return (
            LOW
            if incident.from_outside
            else MEDIUM + (incident.from_inside and (is_large or bool(incident.answered)))
        )
    if incident.type == "brute-force":
        return LOW + is_large if incident.from_outside else MEDIUM + (incident.behaviour == LOGINS)
    if incident.behaviour == SILENCE:
        return MEDIUM + (seconds >= _LONG_SILENCE_SECONDS)
    return MEDIUM + (incident.behaviour == DNS or incident.sent >= _LARGE_UPLOAD_BYTES)


def summary_of(incident: BehaviourIncident, breakdown: Breakdown, seconds: float) -> str:
    label, service, lasted = label_of(incident), service_of(*_service(incident)), format_duration(seconds)
    client, server, count = incident.host(server=False), incident.host(server=True), incident.count
    sent, received = format_quantity(incident.sent, "B"), format_quantity(incident.received, "B")
    if incident.type == "scan":
        return (
            f"{label} from {client} {_targets(incident, breakdown)}: {count:,} probes in {lasted}. "
            f"{_answers(incident)}"
        )
    if incident.is_crowd:
        more = f"{count_in_words(incident.hosts)} more source{'s' * (len(incident.hosts) > 1)}"
        return (
            f"{label} against {server} ({service}) from {more}, after {MOST_GUESSERS} that had an alert "
            f"each: {count:,} short sessions in {lasted}."
        )
    if incident.type == "brute-force":
        return f"{label} from {client} against {server} ({service}): {count:,} short sessions in {lasted}."
    if incident.behaviour == UPLOAD:
        return (
            f"{label}: {client} sent {sent} to {server} ({service}), and got {received} back. "
            "Hardly any other host of yours uses that address."
        )
    if incident.behaviour == DNS:
        return (
            f"{label} from {client} through {server}: {incident.packets:,} queries in {lasted}, of "
            f"{incident.sent // incident.packets} bytes on average, where most have under 100."
        )
    gap = format_duration(round(float(incident.latest["gap"])))
    if incident.behaviour == BEACON:
        return (
            f"{label} from {client} to {server} ({service}): {count:,} contacts in {lasted}, "
            f"about every {gap}. "
            "That address is new, and hardly any other host of yours uses it."
        )
    return (
        f"{label}: {server} has not answered on {service} for {lasted}. Its longest pause until now "
        f"was {gap}."
    )


def _targets(incident: BehaviourIncident, breakdown: Breakdown) -> str:
    host, port = breakdown.destinations.leading(MOSTLY), breakdown.destination_ports.leading(MOSTLY)
    others = " and others" * (len(incident.hosts) > 1)
    targets = f"against {host}{others}" if host else f"across {count_in_words(incident.hosts)} hosts"
    if port or len(incident.ports) == 1:
        return f"{targets} ({service_of(_service(incident)[0], int(port or _service(incident)[1]))})"
    return f"{targets} ({count_in_words(incident.ports)} ports)"


def _answers(incident: BehaviourIncident) -> str:
    if not incident.answered:
        return "No target was seen to answer."
    is_one_host = len(incident.hosts) == 1
    names = list(dict.fromkeys(str(port if is_one_host else host) for host, _, port in incident.answered))
    more = f"{'at least ' * (len(incident.answered) == MOST_ANSWERED)}{len(names) - FEW} more"
    return (
        f"{'Open ports' if is_one_host else 'Answered by'}: "
        f"{listing(names[:FEW] + [more] * (len(names) > FEW))}."
    )
