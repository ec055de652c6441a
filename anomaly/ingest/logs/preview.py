"""A preview of a file's first lines, to tell titles, headers and data apart."""

import csv
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from anomaly.ingest.logs.bandwidths import COUNT_UNIT, UNIT
from anomaly.ingest.logs.cells import cells_of
from anomaly.ingest.logs.dates import NO_TIME
from anomaly.ingest.logs.times import scan_times

MAX_LINES = 100

_MAX_BYTES = 1 << 18
_NUMBER = re.compile(rf"[-+]?[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+ ?)?(?:{UNIT}|{COUNT_UNIT})?")
_ADDRESS = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}|\[?(?=.*::|(?:.*?:){7})[\da-fA-F:.]{2,45}(?:%\w+)?\]?")
_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AaPp][Mm]|Z)?")
_NO_VALUE = {"", "-", "nan", "null", "none", "na", "n/a", "#n/a"}
_EARLIEST_DATE_NS = 10**17  # 1973; a smaller count is more likely a value


class Line(NamedTuple):
    number: int
    text: str


class Preview(NamedTuple):
    """A line taken for the header, and the rows below it."""

    line: int
    delimiter: str
    names: list[str]
    rows: list[list[str]]

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows if index < len(row) and row[index].lower() not in _NO_VALUE]

    def any_in(self, index: int, test: Callable[[str], bool]) -> bool:
        return any(map(test, self.column(index)))

    def mostly(self, index: int, test: Callable[[str], bool]) -> bool:
        cells = self.column(index)
        return sum(map(test, cells)) > len(cells) / 2


def first_lines(head: bytes) -> list[Line]:
    """Those that are not blank; fewer if they are long."""
    lines: list[Line] = []
    size = 0
    for number, raw in enumerate(head.split(b"\n", 100 * MAX_LINES)[: 100 * MAX_LINES], 1):
        if raw.strip(b" \t,;|\0"):
            lines.append(Line(number, raw.decode(errors="surrogateescape")))
            size += len(raw)
        if len(lines) == MAX_LINES or (size > _MAX_BYTES and len(lines) > 2):
            break
    return lines


def split_line(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = " ".join(text.split())
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip().strip("\0\ufeff") for cell in cells]


def is_number(text: str) -> bool:
    return len(text) < 50 and bool(_NUMBER.fullmatch(text)) and not is_address(text)


def is_address(text: str) -> bool:
    if len(text) > 60 or not _ADDRESS.fullmatch(text):
        return False
    return ":" in text or not re.fullmatch(r"\d+(?:\.\d{3}){3}", text) or _could_be_octets(text)


def _could_be_octets(text: str) -> bool:
    """1.234.567.890 is a number."""
    return all(int(part) <= 255 and part[0] != "0" for part in text.split("."))


def is_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text))


def dated(texts: list[str], earliest_ns: int = _EARLIEST_DATE_NS) -> np.ndarray:
    cells = cells_of([text[:100].encode(errors="replace") for text in texts])
    dates = scan_times(cells, cells.given())
    times = np.maximum(dates.day_first, dates.month_first)
    return (times != NO_TIME) & (
        (times >= earliest_ns) | ~np.array([is_number(text) for text in texts], bool)
    )
