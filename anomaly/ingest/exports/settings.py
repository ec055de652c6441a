"""How flow exports are read."""

from ipaddress import ip_network
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from anomaly.core.addresses import pack_network
from anomaly.core.settings import Seconds, Settings

MAX_SAMPLING_RATE = (1 << 24) - 1

_Network = Annotated[str, AfterValidator(lambda text: str(ip_network(text.strip(), strict=False)))]
_Listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class Treatment(Settings):
    """What can be set for all exporters, and again for some."""

    sampling_rate: Annotated[float, Field(ge=1, le=MAX_SAMPLING_RATE)] | None = None
    """One packet in this many is sampled, whatever the exporter says."""
    clock: Literal["auto", "exporter", "arrival"] = "auto"
    """`auto` corrects a clock that is steadily off, `exporter` never does, and `arrival` always does."""
    deduplicate: bool = False
    """Leave out egress records of traffic that came in where the same exporter also measures."""


class ExporterSettings(Treatment):
    address: _Network
    """An address or a network. For sFlow it is the agent's."""


class ExportSettings(Treatment):
    allow: Annotated[tuple[_Network, ...], _Listed] = ()
    """Addresses or networks of the senders to accept; empty accepts all."""
    exporters: Annotated[tuple[ExporterSettings, ...], _Listed] = ()
    hold: Annotated[Seconds, Field(le=600)] = 15.0
    """The longest that a collector holds records whose exporter's clock it has yet to make sense of."""

    def treatment(self, high: int, low: int) -> Treatment:
        """Each key comes from the narrowest entry that has the address and sets the key."""
        keys = {key: getattr(self, key) for key in Treatment.model_fields}
        for entry in sorted(self.exporters, key=lambda entry: pack_network(entry.address)[2:]):
            network_high, network_low, mask_high, mask_low = pack_network(entry.address)
            if (high & mask_high, low & mask_low) == (network_high, network_low):
                keys |= entry.model_dump(include=set(keys), exclude_unset=True)
        return Treatment(**keys)
