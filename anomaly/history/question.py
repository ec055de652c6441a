"""What is asked of the history: the same on the command line, in a page's address and in the API."""

import time
from contextlib import suppress
from ipaddress import ip_network
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from anomaly.core.protocols import protocol_named
from anomaly.core.units import SECOND_NS, parse_duration, parse_time
from anomaly.ingest.records import LATEST_NS

Grouping = Literal["peer", "src", "dst", "port", "protocol", "asn", "time"]
Measure = Literal["bytes", "packets", "flows"]


def moment_ns(text: Any) -> int:
    """A time, or how long ago. Numbers are nanoseconds already."""
    if isinstance(text, int):
        return min(max(text, 0), LATEST_NS)
    with suppress(ValueError, OverflowError):
        return moment_ns(parse_time(text.strip()))
    try:
        return moment_ns(time.time_ns() - int(min(parse_duration(text) * SECOND_NS, LATEST_NS)))
    except ValueError:
        raise ValueError(
            f"{text!r} is neither a time such as 2025-03-04T09:00:00Z nor a duration such as 24h"
        ) from None


def network_text(text: str) -> str:
    try:
        network = ip_network(text.strip(), strict=False)
    except ValueError:
        raise ValueError(f"{text!r} is not an address or network, such as 192.0.2.7 or 10.0.0.0/8") from None
    return str(network.network_address if network.num_addresses == 1 else network)


def _protocol(text: Any) -> Any:
    if not isinstance(text, str):
        return text
    digits = text.strip().removeprefix("protocol ")
    if (number := int(digits) if digits.isdecimal() else protocol_named(text)) is None:
        raise ValueError(f"{text!r} is not a protocol, such as tcp, udp, icmp or 47")
    return number


NetworkText = Annotated[str, AfterValidator(network_text)]
MomentNs = Annotated[int, BeforeValidator(moment_ns, json_schema_input_type=str)]
ProtocolNumber = Annotated[int, Field(ge=0, le=255), BeforeValidator(_protocol, json_schema_input_type=str)]


class TrafficFilter(BaseModel):
    """A flow must meet every key given."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    address: NetworkText | None = None
    """A host or network at either end."""
    peer: NetworkText | None = None
    """A host or network at the other end."""
    src: NetworkText | None = None
    dst: NetworkText | None = None
    port: Annotated[int, Field(ge=0, le=65535)] | None = None
    """At either end."""
    protocol: ProtocolNumber | None = None
    since: MomentNs | None = None
    """Flows that began at or after this RFC 3339 time, or this long ago (`24h`)."""
    until: MomentNs | None = None
    """Flows that began before this."""

    @model_validator(mode="after")
    def _span_has_length(self) -> Self:
        if self.since is not None and self.until is not None and self.since >= self.until:
            raise ValueError("since must be before until")
        return self


class Question(TrafficFilter):
    by: Grouping = "peer"
    """`peer` is the other end from `address`, and without one the pair of hosts. `port` is the service's."""
    sort: Measure | None = None
    """Largest first; by default bytes, and time in its order."""
    limit: Annotated[int, Field(ge=1, le=10**9)] | None = None
