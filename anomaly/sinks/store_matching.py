"""Whether a stored alert is about a network or a port, as a silence asks."""

from contextlib import suppress
from ipaddress import ip_network

import orjson

from anomaly.alerts.message import Alert, Share
from anomaly.alerts.settings import NEARLY_ALL


def holds_traffic(alert: Alert, address: str | None, port: int | None) -> bool:
    """As in a profile: they must be at one end of nearly all of the excess."""
    evidence = alert["evidence"]
    own: list[Share] = [{"value": alert["address"] or "", "share": 1.0}]
    at_address = address is None or any(
        sum(each["share"] for each in shares if _is_within(each["value"], address)) >= NEARLY_ALL
        for shares in (own, evidence["sources"], evidence["destinations"])
    )
    ports = evidence["source_ports"] + evidence["destination_ports"]
    return at_address and (
        port is None or any(p["value"] == str(port) and p["share"] >= NEARLY_ALL for p in ports)
    )


def message_holds_traffic(body: str, address: str | None, port: int | None) -> bool:
    return holds_traffic(orjson.loads(body), address, port)


def _is_within(text: str, network: str) -> bool:
    with suppress(ValueError, TypeError):
        return ip_network(text, strict=False).subnet_of(ip_network(network))  # type: ignore[arg-type]
    return False
