"""Which points are watched, and how records are put into slots."""

import re
from ipaddress import ip_address, ip_network
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from anomaly.core import units
from anomaly.core.protocols import protocol_named
from anomaly.core.settings import Seconds, Settings
from anomaly.core.units import DAY_SECONDS

_LEAST_QUOTA = 4096


def _one_or_many(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _port_range(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return value
    match = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", str(value))
    if not match or not int(match[1]) <= int(match[2] or match[1]) <= 65535:
        raise ValueError(f'{value!r} is not a port from 0 to 65535 or a range such as "8000-8099"')
    return int(match[1]), int(match[2] or match[1])


def _protocol(value: Any) -> Any:
    if not isinstance(value, str) or value.strip().isdigit():
        return value
    if not (number := protocol_named(value)):
        raise ValueError(f"{value!r} is not a protocol number or a name such as tcp, udp, icmp or ipv6-icmp")
    return number


Listed = BeforeValidator(_one_or_many)
Network = Annotated[str, AfterValidator(lambda text: str(ip_network(text.strip(), strict=False)))]
Address = Annotated[str, AfterValidator(lambda text: str(ip_address(text.strip())))]
PortRange = Annotated[tuple[int, int], BeforeValidator(_port_range)]
Protocol = Annotated[int, BeforeValidator(_protocol), Field(ge=0, le=255)]


class Selector(Settings):
    """Matches a record that meets every key given, and any one of a key's values."""

    cidr: Annotated[tuple[Network, ...], Listed] = ()
    port: Annotated[tuple[PortRange, ...], Listed] = ()
    direction: Annotated[Literal["to", "from", "both"], BeforeValidator(lambda v: str(v).lower())] = "both"
    """Which end `cidr` and `port` describe. With `both`, they must still hold for the same end."""
    protocol: Annotated[tuple[Protocol, ...], Listed] = ()
    vlan: Annotated[tuple[Annotated[int, Field(ge=0, le=4095)], ...], Listed] = ()
    interface: Annotated[tuple[Annotated[int, Field(ge=0, lt=1 << 32)], ...], Listed] = ()
    exporter: Annotated[tuple[Address, ...], Listed] = ()

    @property
    def selects_all(self) -> bool:
        return not (self.cidr or self.port or self.protocol or self.vlan or self.interface or self.exporter)


class Rate(NamedTuple):
    metric: str
    per_second: float  # bytes, packets or flows

    def __str__(self) -> str:
        return f"{self.per_second!r} {'B' if self.metric == 'bytes' else self.metric}/s"


def _rate(value: Any) -> Any:
    """
    >>> _rate("1 Gbit/s"), _rate("20k packets/s").per_second
    (Rate(metric='bytes', per_second=125000000.0), 20000.0)
    """
    if isinstance(value, Rate):
        return value
    counted = re.fullmatch(
        r"(?i)\s*(\d[\d.e+-]*)\s*([kmg]?)\s*(?:(p)|(f))(?:ps|(?:ackets?|lows?)?/s)\s*", str(value)
    )
    try:
        if not counted:
            return Rate(
                "bytes", units.parse_bandwidth(str(value)) if re.search("[bB]", str(value)) else float("")
            )
        scale = 1000 ** " kmg".index(counted[2].lower() or " ")
        return Rate("packets" if counted[3] else "flows", float(counted[1]) * scale)
    except ValueError:
        raise ValueError(
            f'{value!r} is not a rate such as "1Gbit/s", "50k packets/s" or "200 flows/s"'
        ) from None


StatedRate = Annotated[Rate, BeforeValidator(_rate), PlainSerializer(str)]


class Limit(Selector):
    name: Annotated[str, Field(max_length=200)] = ""
    each: Literal["host", "prefix"] | None = None
    """Hold every host, or every /24 and /64, to the limit by itself; by default all the traffic together."""
    above: StatedRate | None = None
    below: StatedRate | None = None

    @model_validator(mode="after")
    def _has_a_rate(self) -> Self:
        if not (self.above or self.below):
            raise ValueError('give `above` or `below`, such as above = "100Mbit/s"')
        return self


class RateSettings(Settings):
    slot: Annotated[Seconds, Field(ge=0.001, le=DAY_SECONDS)] | None = None
    """By default 1 s for packets, 5 s for flows, and the data's own step where it has a longer one."""
    lateness: Annotated[Seconds, Field(le=7 * DAY_SECONDS)] | None = None
    """How long a slot stays open after its end. By default 1 s for packets, 90 s for flows, else one slot."""
    max_points: Annotated[int, Field(ge=0, le=1 << 22)] = 32768
    """The cap on automatically found hosts and prefixes, each direction counting as one. 0 finds none."""

    limits: tuple[Limit, ...] = ()
    """Fixed limits, which need no learning."""

    @property
    def quota(self) -> int:
        """The cells of each automatic role that a slot gives out freely."""
        return self.max_points and max(self.max_points, _LEAST_QUOTA)
