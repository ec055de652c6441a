"""How flow exports are read."""

from anomaly.core.settings import Settings


class ExportSettings(Settings):
    allow: tuple[str, ...] = ()
    """Addresses or networks of the exporters to accept; empty accepts all."""
