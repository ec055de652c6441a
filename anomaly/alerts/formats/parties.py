"""What the SIEM formats have fields for: one source, one destination, one protocol."""

from ipaddress import ip_address
from typing import Any, NamedTuple

from anomaly.alerts.message import Alert, Share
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
