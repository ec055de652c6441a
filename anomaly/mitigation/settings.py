"""The `[mitigation]` table of a pipeline."""

from typing import Annotated, Literal

from pydantic import Field

from anomaly.core.settings import Seconds, Settings
from anomaly.core.units import DAY_SECONDS
from anomaly.rates.settings import Address, Listed, Network
from anomaly.sinks.wanted import Wanted


class MitigationPolicy(Wanted):
    most_harm: Annotated[float, Field(ge=0, le=1)] = 0.01
    """The greatest share of the host's usual traffic that may be dropped without an analyst's word."""


class MitigationSettings(Settings):
    protected: Annotated[tuple[Network, ...], Listed, Field(min_length=1)]
    """Only traffic to these networks is ever blocked."""
    never_block: Annotated[tuple[Network, ...], Listed] = ()
    """No route names these, or a network that holds them, at either end."""
    gobgp: Annotated[str, Field(pattern=r"^(\[[0-9a-fA-F:]+\]|\w[\w.-]*):\d{1,5}$")] = "127.0.0.1:50051"
    method: Literal["flowspec", "blackhole"] = "flowspec"
    community: Annotated[str, Field(pattern=r"^\d{1,5}:\d{1,5}$")] = "65535:666"
    """Of a blackhole route; by default the one of RFC 7999."""
    next_hop: Annotated[tuple[Address, ...], Listed] = ("192.0.2.1", "100::1")
    """Of a blackhole route, by version of IP: addresses that the routers discard."""
    hold: Annotated[Seconds, Field(gt=0, le=7 * DAY_SECONDS)] = 1800
    """Dropped traffic vanishes from the flows, so an alert's end says nothing of the attack's."""
    max_rules: Annotated[int, Field(ge=1)] = 20
    dry_run: bool = False
    automatic: MitigationPolicy | None = None
    """What is announced without an analyst's approval."""
