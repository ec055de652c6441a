"""How inputs are read."""

from typing import Literal

from pydantic import Field

from anomaly.core.settings import Settings
from anomaly.ingest.exports.settings import ExportSettings
from anomaly.ingest.logs.settings import LogSettings


class InputSettings(Settings):
    read_as: Literal["auto", "exports"] = "auto"
    """`exports` reads a capture's UDP payloads as NetFlow, IPFIX or sFlow."""
    logs: LogSettings = Field(default_factory=LogSettings)
    exports: ExportSettings = Field(default_factory=ExportSettings)
