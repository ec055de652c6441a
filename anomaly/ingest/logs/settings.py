"""How flow logs and rate series are read."""

from pydantic import Field

from anomaly.core.settings import Settings


class LogSettings(Settings):
    timezone: str = "UTC"
    """The zone of times that state none."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Our name of a column, to the file's name for it."""
