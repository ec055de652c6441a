"""A profile: every setting that decides which alerts an input raises."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, field_validator, model_validator

from anomaly.alerts.settings import AlertSettings
from anomaly.core.errors import AnomalyError
from anomaly.core.settings import Settings
from anomaly.core.timezones import TimeZone, known_zone
from anomaly.detect.settings import NamedPoint, PointSettings
from anomaly.enrichment.settings import EnrichSettings
from anomaly.ingest.settings import InputSettings
from anomaly.rates.settings import Selector
from anomaly.runtime.toml_file import TomlFile, describe


class Profile(PointSettings):
    timezone: TimeZone = Field(default="UTC", exclude=True)
    """Of seasons, silences, and times that state none. It is kept in the sections, which may override it."""
    exclude: tuple[Selector, ...] = ()
    """Records that count towards no point."""
    input: InputSettings = Field(default_factory=InputSettings)
    alerts: AlertSettings = Field(default_factory=AlertSettings)
    enrich: EnrichSettings = Field(default_factory=EnrichSettings)

    @model_validator(mode="before")
    @classmethod
    def _share_timezone(cls, values: Any) -> Any:
        if isinstance(values, dict) and isinstance(values.get("timezone"), str):
            with suppress(ValueError):  # the field reports it, once
                zone = {"timezone": known_zone(values["timezone"])}
                return _with_defaults(values, {"detect": zone, "input": {"logs": zone}})
        return values

    @field_validator("points")
    @classmethod
    def _names_differ(cls, points: tuple[NamedPoint, ...]) -> tuple[NamedPoint, ...]:
        for name, count in Counter(["total", *(point.name for point in points)]).items():
            if count > 1:
                raise ValueError(f"there is already a point named {name!r}")
        return points

    @field_validator("exclude")
    @classmethod
    def _leaves_something(cls, exclude: tuple[Selector, ...]) -> tuple[Selector, ...]:
        if any(selector.selects_all for selector in exclude):
            raise ValueError(
                "an entry with no cidr, port, protocol, vlan, interface or exporter excludes all"
            )
        return exclude

    def beside(self, folder: Path) -> "Profile":
        """Its files are found from this folder."""
        if "enrich" not in self.model_fields_set:
            return self
        return self.model_copy(update={"enrich": self.enrich.beside(folder.absolute())})

    def updated(self, changes: dict[str, Any]) -> "Profile":
        """A copy with settings replaced, each named by its dotted path. None leaves a setting as it is."""
        values = self.model_dump(exclude_unset=True)
        for path, value in changes.items():
            if value is not None:
                *sections, key = path.split(".")
                table = values
                for section in sections:
                    table[section] = table.get(section) or {}
                    table = table[section]
                table[key] = value
        try:
            return Profile.model_validate(values)
        except ValidationError as error:
            raise AnomalyError("\n".join(describe(each, Profile) for each in error.errors())) from None


def _with_defaults(given: Any, defaults: Any) -> Any:
    table = given.model_dump(exclude_unset=True) if isinstance(given, Settings) else given
    if not (isinstance(table, dict) and isinstance(defaults, dict)):
        return given
    return defaults | {key: _with_defaults(value, defaults.get(key)) for key, value in table.items()}


def load_profile(path: str | Path | None) -> Profile:
    return Profile() if path is None else TomlFile(Path(path)).validate(Profile).beside(Path(path).parent)
