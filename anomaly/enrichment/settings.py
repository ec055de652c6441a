"""The `[enrich]` table of a profile: the user's files that say who an address is."""

from pathlib import Path
from typing import Annotated

from anomaly.core.settings import Settings
from anomaly.rates.settings import Listed


class EnrichSettings(Settings):
    mmdb: Annotated[tuple[Path, ...], Listed] = ()
    """Databases of networks or countries. The first that knows a fact gives it."""
    assets: Path | None = None
    """A CSV file with the columns address, name and owner."""
    lists: Annotated[tuple[Path, ...], Listed] = ()
    """Text files of bad addresses and networks, one a line."""

    def beside(self, folder: Path) -> "EnrichSettings":
        paths = {name: tuple(folder / path for path in getattr(self, name)) for name in ("mmdb", "lists")}
        return self.model_copy(update=paths | {"assets": self.assets and folder / self.assets})
