"""A vendor's format as data: how it is recognised, what it calls each field, and what its counts mean."""

import re
import tomllib
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from anomaly.core.settings import Settings
from anomaly.ingest.logs.vocabulary import NAMES, mapped_field, plain

_Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)
]


def _field_named(ours: str) -> str:
    return ours if ours in NAMES else mapped_field(ours)


class LogFormat(Settings):
    name: Annotated[str, Field(pattern=r"^[\w.-]{1,40}$")]
    has: Annotated[_Names, Field(max_length=4)] = ()
    """The columns or keys that tell this format from all others."""
    pattern: str | None = None
    """For plain lines: a regular expression whose named groups are our fields."""
    columns: dict[str, _Names] = Field(default_factory=dict)
    """Our name of a field, to theirs, best first. Other fields go by their usual names."""
    ignore: _Names = ()
    counts: Literal["deltas", "totals"] = "deltas"
    """With `totals`, a later row of a session repeats what the earlier ones counted."""
    scaled: bool = False
    """The counts are already multiplied by `sampling_rate`."""
    rows: Literal["flows", "packets"] = "flows"
    only: _Names = ()
    """The values of `record_type` that are traffic."""

    @field_validator("columns")
    @classmethod
    def _known_fields(cls, columns: dict[str, Any]) -> dict[str, Any]:
        return {_field_named(ours): theirs for ours, theirs in columns.items()}

    @field_validator("pattern")
    @classmethod
    def _known_groups(cls, pattern: str) -> str:
        try:
            groups = re.compile(pattern).groupindex
        except re.error as error:
            raise ValueError(f"not a regular expression: {error}") from None
        if not [_field_named(group) for group in groups]:
            raise ValueError("name the fields with groups such as (?P<src_addr>\\S+)")
        return pattern

    @model_validator(mode="after")
    def _can_be_recognised(self) -> Self:
        if bool(self.has) == bool(self.pattern):
            raise ValueError("give either `has` or `pattern`")
        return self

    @cached_property
    def regex(self) -> re.Pattern[str]:
        return re.compile(self.pattern or "")

    @cached_property
    def markers(self) -> tuple[str, ...]:
        """A line that a pattern has matched is given a key that says so."""
        return tuple(map(plain, self.has or [f"format {self.name}"]))

    @cached_property
    def names(self) -> dict[str, tuple[str, ...]]:
        """Every field's plain names in this format, best first."""
        own = {_field_named(group): (group,) for group in self.regex.groupindex} | self.columns
        return _preferring({ours: tuple(map(plain, theirs)) for ours, theirs in own.items()}, self.ignore)


def _preferring(own: dict[str, tuple[str, ...]], ignored: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    taken = {*map(plain, ignored), *(name for names in own.values() for name in names)}
    return {
        ours: (*own.get(ours, ()), *(name for name in usual if name not in taken))
        for ours, usual in NAMES.items()
    }


@cache
def known_formats() -> tuple[LogFormat, ...]:
    declared = tomllib.loads(Path(__file__).with_name("formats.toml").read_text(encoding="utf-8"))
    return tuple(map(LogFormat.model_validate, declared["formats"]))


@dataclass(frozen=True)
class Naming:
    """The user's names for columns, and the formats to choose from. The first that fits is taken."""

    mapping: dict[str, str] = field(default_factory=dict)
    formats: tuple[LogFormat, ...] = field(default_factory=known_formats)

    def format_of(self, names: list[str]) -> LogFormat | None:
        plains = set(map(plain, names))
        return next((each for each in self.formats if plains.issuperset(each.markers)), None)

    def columns_in(self, names: list[str]) -> dict[str, list[int]]:
        """The columns that may give each field, best first."""
        places = {plain(name): place for place, name in reversed(list(enumerate(names)))}
        found = {}
        for ours, theirs in self.mapping.items():
            if theirs in names:
                found[ours] = [names.index(theirs)]
            elif plain(theirs) and plain(theirs) in places:
                found[ours] = [places[plain(theirs)]]
        taken = {columns[0] for columns in found.values()}
        overruled = set(found) | ({"start"} if "timestamp" in found else set())
        declared = self.format_of(names)
        for ours, known in (declared.names if declared else NAMES).items():
            free = [places[name] for name in known if name in places and places[name] not in taken]
            if free and ours not in overruled:
                found[ours] = list(dict.fromkeys(free))
        return found

    def fields_in(self, names: list[str]) -> dict[str, int]:
        """
        >>> Naming({"start": "when"}).fields_in(["When", "SrcIP", "Octets"])
        {'start': 0, 'src_addr': 1, 'bytes': 2}
        """
        return {ours: columns[0] for ours, columns in self.columns_in(names).items()}
