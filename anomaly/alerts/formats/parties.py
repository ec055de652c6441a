"""What the SIEM formats have fields for: one source, one destination, one protocol."""

from ipaddress import ip_address
from typing import Any, NamedTuple

from anomaly.alerts.message import Alert, AsnShare, HostFacts, Ingress, Share
from anomaly.core.protocols import PROTOCOLS, protocol_named

_MAJORITY = 0.5


class Party(NamedTuple):
    """A field is None unless one value accounts for most of the excess."""

    ip: str | None
    port: int | None


def source_of(alert: Alert) -> Party:
    return _party(alert, "from", alert["evidence"]["sources"], alert["evidence"]["source_ports"])


def destination_of(alert: Alert) -> Party:
    return _party(alert, "to", alert["evidence"]["destinations"], alert["evidence"]["destination_ports"])


def protocol_of(alert: Alert) -> str | None:
    """Both schemas ask for IANA's keyword in lower case."""
    number = protocol_named(_dominant(alert["evidence"]["protocols"]) or "")
    return PROTOCOLS[number][0].lower() if number else None


def addresses_in(alert: Alert) -> list[str]:
    """Every single host that the alert names; prefixes do not fit a field of type IP."""
    shares = alert["evidence"]["destinations"] + alert["evidence"]["sources"]
    named = [alert["address"], *(share["value"] for share in shares)]
    return list(dict.fromkeys(filter(None, map(_host, named))))


def facts_about(alert: Alert, address: str | None) -> HostFacts | None:
    hosts = alert["enrichment"]["hosts"] if "enrichment" in alert else []
    return next((facts for facts in hosts if facts["address"] == address), None)


def main_ingress(alert: Alert) -> Ingress | None:
    return next(iter(alert["enrichment"]["ingress"]), None) if "enrichment" in alert else None


def network_in_words(facts: HostFacts | AsnShare) -> str:
    return f"AS{facts['asn']} {facts['organisation'] or ''}".rstrip()


def host_in_words(facts: HostFacts) -> str:
    place = ", ".join(filter(None, [network_in_words(facts) if facts["asn"] else None, facts["country"]]))
    owner, lists = facts["owner"] and f"owned by {facts['owner']}", ", ".join(facts["lists"])
    parts = [facts["name"], owner, place and f"in {place}", lists and f"on the list {lists}"]
    return ", ".join(filter(None, parts))


def ingress_in_words(ingress: Ingress) -> str:
    exporter = ingress["name"] or (ingress["exporter"] and f"exporter {ingress['exporter']}")
    interface = ingress["interface"] is not None and f"interface {ingress['interface']}"
    return ", ".join(filter(None, [exporter, interface]))  # type: ignore[list-item]


def pruned(value: Any) -> Any:
    """Without the nulls and empty containers that both schemas want left out.

    >>> pruned({"a": {"b": None}, "c": [0, {}], "d": False})
    {'c': [0], 'd': False}
    """
    if isinstance(value, dict):
        return {key: item for key in value if (item := pruned(value[key])) not in (None, {}, [])}
    if isinstance(value, list):
        return [item for item in map(pruned, value) if item not in (None, {}, [])]
    return value


def _party(alert: Alert, direction: str, addresses: list[Share], ports: list[Share]) -> Party:
    own = _host(alert["address"]) if alert["direction"] == direction else None
    port = _dominant(ports)
    return Party(own or _host(_dominant(addresses)), int(port) if port and port.isdecimal() else None)


def _dominant(shares: list[Share]) -> str | None:
    return next((share["value"] for share in shares if share["share"] > _MAJORITY), None)


def _host(text: str | None) -> str | None:
    try:
        return str(ip_address(text or ""))
    except ValueError:
        return None
