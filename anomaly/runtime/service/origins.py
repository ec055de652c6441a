"""Parses a source's address: a topic, a UDP port, an interface, or files."""

from collections.abc import Sequence
from typing import Literal
from urllib.parse import urlsplit

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import KafkaSettings, parse_topic

SourceKind = Literal["kafka", "udp", "iface", "files"]


def source_kind(places: Sequence[str]) -> SourceKind:
    """Also checks their form.

    >>> source_kind(["udp://[::]:2055"]), source_kind(["monday.pcap", "tuesday.pcap"])
    ('udp', 'files')
    """
    urls = [place for place in places if "://" in place]
    if not urls:
        return "files"
    if len(places) > 1:
        raise AnomalyError("give one topic, port or interface; only files can be several")
    scheme, _, rest = urls[0].partition("://")
    match scheme.lower():
        case "kafka":
            parse_topic(urls[0], KafkaSettings())
            return "kafka"
        case "udp":
            host_and_port(rest, "udp://HOST:PORT")
            return "udp"
        case "iface" if rest:
            return "iface"
    raise AnomalyError("records come from kafka://HOST:PORT/TOPIC, udp://HOST:PORT, iface://NAME or files")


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
