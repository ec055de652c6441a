"""How flow logs and rate series are read."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from anomaly.core.settings import Settings
from anomaly.core.timezones import TimeZone
from anomaly.core.units import parse_bandwidth
from anomaly.ingest.logs.formats import LogFormat, Naming, known_formats
from anomaly.ingest.logs.vocabulary import mapped_field


class LogSettings(Settings):
    timezone: TimeZone = "UTC"
    """The zone of times that state none."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Our name of a column, to the file's name for it."""
    formats: Annotated[tuple[LogFormat, ...], Field(max_length=8)] = ()
    """Formats of your own, which are tried before those that are built in."""
    encoding: str | None = None
    """The code page of files that are neither UTF-8 nor marked, such as cp1252."""
    date_order: Literal["dmy", "mdy"] | None = None
    """How to read 01/02/2024 when no other date in the file shows it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for 1.234 or 1,234 when no other number in the file shows it."""
    unit: str | None = None
    """What a rate series' values are in, such as Mbit/s. They are converted to bit/s."""

    @property
    def naming(self) -> Naming:
        return Naming(self.columns, self.formats + known_formats())

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        try:
            if unit is None or (unit[:1].isalpha() and parse_bandwidth(f"1{unit}")):
                return unit
        except ValueError:
            pass
        raise ValueError(f"{unit!r} is not a unit of bandwidth, such as Mbit/s, kbps or B/s")

    @field_validator("columns")
    @classmethod
    def _known_fields(cls, columns: dict[str, str]) -> dict[str, str]:
        return {mapped_field(ours): theirs for ours, theirs in columns.items()}

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"time".decode(name or "utf-8", "replace")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding, such as cp1252, cp1251 or shift_jis") from None
        return name
