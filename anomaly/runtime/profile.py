"""A profile: every setting that decides which alerts an input raises."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError, field_validator

from anomaly.alerts.settings import AlertSettings
from anomaly.core.errors import AnomalyError
from anomaly.detect.capacity.settings import Link
from anomaly.detect.settings import DetectSettings
from anomaly.ingest.settings import InputSettings
from anomaly.rates.settings import RateSettings, Selector
from anomaly.runtime.toml_file import TomlFile, describe


class NamedPoint(Selector):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    link: Link | None = None
    """The real link that this point's traffic crosses, for capacity alerts."""


class Profile(RateSettings):
    points: tuple[NamedPoint, ...] = ()
    exclude: tuple[Selector, ...] = ()
    """Records that count towards no point."""
    link: Link | None = None
    """The real link that the total, or each rate series, crosses."""
    input: InputSettings = Field(default_factory=InputSettings)
    detect: DetectSettings = Field(default_factory=DetectSettings)
    alerts: AlertSettings = Field(default_factory=AlertSettings)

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


def load_profile(path: str | Path | None) -> Profile:
    return Profile() if path is None else TomlFile(Path(path)).validate(Profile)
