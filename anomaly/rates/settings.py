"""Which points are watched, and how records are put into slots."""

import re
from ipaddress import ip_address, ip_network
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from anomaly.core.protocols import protocol_named
from anomaly.core.settings import Seconds, Settings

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


class RateSettings(Settings):
    slot: Annotated[Seconds, Field(ge=0.001, le=86400)] | None = None
    """By default 1 s for packets, 5 s for flows, and the data's own step where it has a longer one."""
    lateness: Annotated[Seconds, Field(le=7 * 86400)] | None = None
    """How long a slot stays open after its end. By default 1 s for packets, 90 s for flows, else one slot."""
    max_points: Annotated[int, Field(ge=0, le=1 << 22)] = 32768
    """The cap on automatically found hosts and prefixes, each direction counting as one. 0 finds none."""

    @property
    def quota(self) -> int:
        """The cells of each automatic role that a slot gives out freely."""
        return self.max_points and max(self.max_points, _LEAST_QUOTA)
