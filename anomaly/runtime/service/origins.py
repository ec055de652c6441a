"""Parses a source's address: a topic, a UDP port, an interface, or files."""

from collections.abc import Sequence
from typing import Literal
from urllib.parse import urlsplit

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import KafkaSettings, parse_topic

SourceKind = Literal["kafka", "udp", "iface", "files"]


def source_kind(places: Sequence[str]) -> SourceKind:
    """Also checks their form. Of several, a topic counts first and then a port.

    >>> source_kind(["udp://[::]:2055"]), source_kind(["monday.pcap", "tuesday.pcap"])
    ('udp', 'files')
    """
    if not any("://" in place for place in places):
        return "files"
    kinds = [_kind_of(place) for place in places]
    if kinds.count("kafka") > 1 or len(set(places)) < len(places):
        raise AnomalyError("give at most one topic, and each port or interface once")
    return min(kinds, key=["kafka", "udp", "iface"].index)


def _kind_of(url: str) -> SourceKind:
    scheme, _, rest = url.partition("://")
    match scheme.lower():
        case "kafka":
            parse_topic(url, KafkaSettings())
            return "kafka"
        case "udp":
            host_and_port(rest, "udp://HOST:PORT")
            return "udp"
        case "iface" if rest:
            return "iface"
    raise AnomalyError(
        "records come from kafka://HOST:PORT/TOPIC, udp://HOST:PORT, iface://NAME or files alone"
    )


def host_and_port(text: str, form: str = "HOST:PORT") -> tuple[str, int]:
    """
    >>> host_and_port("[::1]:9464")
    ('::1', 9464)
    """
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.port is not None and parts.netloc == text.rstrip("/") and "@" not in text:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise AnomalyError(f"write the address as {form}, with a port up to 65535")
