"""Settings from a TOML file, with mistakes reported by line."""

import difflib
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from anomaly.core.errors import AnomalyError
from anomaly.ingest.decoding import read_text

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[str | int, ...]

_HEADER = re.compile(r"\s*(\[\[?)([^\[\]=,]+)\]\]?\s*(#.*)?")
_KEY = re.compile(r"""\s*((?:[\w-]+|"[^"]*"|'[^']*')(?:\s*\.\s*(?:[\w-]+|"[^"]*"|'[^']*'))*)\s*=""")
_KEY_PART = re.compile(r""""([^"]*)"|'([^']*)'|([\w-]+)""")
_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e"


class TomlFile:
    """Keys are read without regard to letter case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = read_text(path).replace("\r\n", "\n").replace("\r", "\n").split("\n")
        try:
            self.values: dict[str, Any] = self._lowered(tomllib.loads("\n".join(self._lines)), ())
        except RecursionError:
            raise AnomalyError(f"{path}: not valid settings: they are nested too deeply") from None
        except tomllib.TOMLDecodeError as error:
            raise self._syntax_error(str(error)) from None

    def validate(self, model: type[Model], values: dict[str, Any] | None = None) -> Model:
        try:
            return model.model_validate(self.values if values is None else values)
        except ValidationError as error:
            mistakes = (f"{self.where(each['loc'])}: {describe(each, model)}" for each in _causes(error))
            raise AnomalyError("\n".join(mistakes)) from None

    def where(self, place: Place) -> str:
        """The file, with the line of `place` or else of the nearest thing around it."""
        lines = self._key_lines()
        known = (lines[place[:depth]] for depth in range(len(place), 0, -1) if place[:depth] in lines)
        line = next(known, None)
        return f"{self.path}, line {line}" if line else str(self.path)

    def _key_lines(self) -> dict[Place, int]:
        lines: dict[Place, int] = {}
        entries: Counter[Place] = Counter()
        table: Place = ()
        for number, line in enumerate(self._lines, 1):
            if header := _HEADER.fullmatch(line):
                table = ()
                parts = _key_parts(header[2])
                for depth, part in enumerate(parts, 1):
                    table += (part,)
                    entries[table] += depth == len(parts) and header[1] == "[["
                    table += (entries[table] - 1,) if entries[table] else ()
                place = table
            elif key := _KEY.match(line):
                place = table + _key_parts(key[1])
            else:
                continue
            for depth in range(1, len(place) + 1):
                lines.setdefault(place[:depth], number)
        return lines

    def _lowered(self, value: Any, place: Place) -> Any:
        if isinstance(value, list):
            return [self._lowered(item, (*place, index)) for index, item in enumerate(value)]
        if not isinstance(value, dict):
            return value
        for key, count in Counter(map(str.lower, value)).items():
            if count > 1:
                raise AnomalyError(f"{self.where((*place, key))}: {key} is given twice, in different case")
        return {key.lower(): self._lowered(item, (*place, key.lower())) for key, item in value.items()}

    def _syntax_error(self, message: str) -> AnomalyError:
        at = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", message)
        if not at:
            return AnomalyError(f"{self.path}, line {len(self._lines)}: not valid TOML: {message}")
        line = self._lines[int(at[2]) - 1]
        hint = ""
        if any(quote in line for quote in _CURLY_QUOTES):
            hint = '; use straight quotes (")'
        elif "\xa0" in line:
            hint = "; the line has a no-break space"
        elif re.search(r"=\s*\d+,\d", line):
            hint = "; write decimals with a point"
        elif re.search(r"""=\s*[^\s"'\[{]""", line):
            hint = '; text and quantities go in quotes, as in slot = "1s"'
        return AnomalyError(f"{self.path}, line {at[2]}, column {at[3]}: not valid TOML: {at[1]}{hint}")


def describe(mistake: ErrorDetails, model: type[BaseModel]) -> str:
    """One of pydantic's findings as `key: cause`, without the value, which may be a secret."""
    keys = [part for part in mistake["loc"] if isinstance(part, str)]
    cause = mistake["msg"].removeprefix("Value error, ")
    if mistake["type"] == "missing":
        cause = "this setting is required"
    elif mistake["type"] == "tuple_type" and isinstance(mistake["input"], dict):
        cause = f"this is a list; write each entry under [[{'.'.join(keys)}]]"
    elif mistake["type"] == "extra_forbidden":
        meant = _likely_setting(keys, settings_under(model))
        cause = "no such setting" + (f"; did you mean {meant}?" if meant else "")
    return f"{'.'.join(keys)}: {cause}" if keys else cause


def _likely_setting(keys: list[str], known: dict[str, str]) -> str | None:
    """The same name in another table, or else a like one, first from the same table."""
    *table, typed = keys
    if typed in known:
        return known[typed]
    siblings = [name for name, path in known.items() if path.split(".")[:-1] == table]
    near = difflib.get_close_matches(typed, siblings, n=1) or difflib.get_close_matches(typed, known, n=1)
    return known[near[0]] if near else None


def _causes(error: ValidationError) -> list[ErrorDetails]:
    """A list whose entries were all refused is also reported as too short, which would only confuse."""
    found = error.errors()
    return [each for each in found if each["type"] != "too_short"] or found


def settings_under(annotation: Any, prefix: str = "") -> dict[str, str]:
    """Each setting's name, to its dotted path."""
    paths: dict[str, str] = {}
    own: dict[str, str] = {}
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for attribute, field in annotation.model_fields.items():
            name = field.alias or attribute
            nested = settings_under(field.annotation, f"{prefix}{name}.")
            is_list = get_origin(field.annotation) is tuple  # a table's setting is the likelier to be meant
            paths = (nested | paths if is_list else paths | nested | own) | (
                own := own | {name: prefix + name}
            )
    for argument in get_args(annotation):
        paths |= settings_under(argument, prefix)
    return paths


def _key_parts(dotted: str) -> Place:
    return tuple("".join(groups).lower() for groups in _KEY_PART.findall(dotted))
