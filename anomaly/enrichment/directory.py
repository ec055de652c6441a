"""All that the user's files say of an address."""

from functools import lru_cache

from anomaly.alerts.message import HostFacts
from anomaly.enrichment.files import read_assets, read_list
from anomaly.enrichment.mmdb import Databases, Origin
from anomaly.enrichment.prefixes import PrefixTable
from anomaly.enrichment.settings import EnrichSettings
from anomaly.rates.points.networks import Net


class Directory:
    def __init__(self, settings: EnrichSettings) -> None:
        self.databases = Databases(settings.mmdb)
        self.origin_of = lru_cache(1 << 16)(self._origin_of)
        self._assets = read_assets(settings.assets) if settings.assets else PrefixTable()
        self._lists = [(path.stem, read_list(path)) for path in settings.lists]
        self.has_lists = bool(self._lists)

    def lists_of(self, net: Net) -> list[str]:
        return [name for name, table in self._lists if table.holding(net)]

    def facts_of(self, net: Net) -> HostFacts:
        """A host takes from its prefix what its own row leaves empty."""
        assets, origin = self._assets.holding(net), self.origin_of(net)
        return {
            "address": str(net),
            "name": next((asset.name for asset in assets if asset.name), None),
            "owner": next((asset.owner for asset in assets if asset.owner), None),
            "asn": origin.asn,
            "organisation": origin.organisation,
            "country": origin.country,
            "lists": self.lists_of(net),
        }

    def facts_about(self, address: str) -> HostFacts:
        return self.facts_of(Net.parse(address))

    def network_of(self, address: str) -> str | None:
        return self.origin_of(Net.parse(address)).network

    def _origin_of(self, net: Net) -> Origin:
        return self.databases.origin_of(str(net).partition("/")[0])


def directory_for(settings: EnrichSettings) -> Directory:
    """Read once for all who ask, and again when a file has changed."""
    paths = [*settings.mmdb, *settings.lists, *filter(None, [settings.assets])]
    return _cached(settings, tuple(path.stat().st_mtime_ns if path.exists() else 0 for path in paths))


@lru_cache(maxsize=2)
def _cached(settings: EnrichSettings, versions: tuple[int, ...]) -> Directory:
    return Directory(settings)
