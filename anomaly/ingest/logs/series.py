"""Samples of rate series, and packets of a trace that has only times and sizes."""

import unicodedata

import numpy as np
import orjson

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs.bandwidths import without_units
from anomaly.ingest.logs.cells import QUOTE, Cells
from anomaly.ingest.logs.conventions import Conventions
from anomaly.ingest.logs.dates import NO_TIME
from anomaly.ingest.logs.flows import UNTIMED
from anomaly.ingest.logs.numbers import BAD, BLANK, read_numbers
from anomaly.ingest.logs.table import Rejection, TextTable
from anomaly.ingest.logs.times import read_times
from anomaly.ingest.records import Records, Samples, blank_records
from anomaly.ingest.unnamed import UNNAMED

MAX_NAME = 1024  # bytes
MAX_VALUE = 1e30  # far above any rate, and far below where sums of squares overflow
NOT_UTF8 = "is not UTF-8; give the file's code page, as in --encoding cp1252"

_LARGEST_PACKET = 1 << 20

_MOST_REMEMBERED = 1 << 18


class PointNames:
    """Numbers the points of a file, so that Python sees a name once and not in every block."""

    def __init__(self) -> None:
        self._spellings: dict[str, str] = {}
        self._forget()

    def _forget(self) -> None:
        self.names: tuple[str, ...] = ()
        self._numbers: dict[str, int] = {}
        self._digests, self._recalled = np.zeros(1, np.int64), np.full(1, -1, np.int32)

    def recall(self, digests: np.ndarray) -> np.ndarray:
        """The numbers of cells that earlier blocks had, and -1 for the others."""
        if len(self._digests) > _MOST_REMEMBERED:
            self._forget()
        places = np.searchsorted(self._digests, digests).clip(max=len(self._digests) - 1)
        return np.where(self._digests[places] == digests, self._recalled[places], -1)

    def add(self, digests: np.ndarray, names: list[str]) -> np.ndarray:
        """Their numbers. `names` stays the same object until one is new."""
        numbers = np.array([self._numbers.setdefault(name, len(self._numbers)) for name in names], np.int32)
        if len(self._numbers) > len(self.names):
            self.names = tuple(self._numbers)
        if (given := digests != 0).any():
            order = np.argsort(joined := np.append(self._digests, digests[given]), kind="stable")
            self._digests, self._recalled = joined[order], np.append(self._recalled, numbers[given])[order]
        return numbers

    def spelt(self, name: str) -> str:
        """A name keeps its text, but an accent typed in two ways makes one point, spelt as it was first."""
        if name.isascii():
            return name
        return self._spellings.setdefault(unicodedata.normalize("NFC", name), name)


def read_long(
    table: TextTable, conventions: Conventions, of_file: PointNames | None
) -> tuple[Samples, np.ndarray]:
    """One value a row, and the rows that gave one. Without `of_file`, each row is read by itself."""
    names, points = _read_points(table, of_file)
    times = _read_starts(table, conventions, names, points)
    values, usable = _read_values(table, table["value"], conventions)
    rows = np.flatnonzero(usable)
    points = points[rows]
    if not of_file:
        used, points = np.unique(points, return_inverse=True)
        names = tuple(names[number] for number in used.tolist())
    return Samples(times[rows], points.astype(np.int32), values[rows], names), rows


def read_wide(table: TextTable, conventions: Conventions, names: tuple[str, ...]) -> Samples:
    """One column for each point. They are in the table's last slots."""
    times = _read_starts(table, conventions, (UNNAMED,), np.zeros(table.size, np.int32))
    starts, ends = (column[-len(names) :, : table.size].ravel() for column in table.spans[1:])
    values, usable = _read_values(table, Cells(table.data, starts, ends), conventions)
    rows, points = np.nonzero(usable.reshape(len(names), -1).T)
    return Samples(times[rows], points.astype(np.int32), values[points * table.size + rows], names)


def read_trace(table: TextTable, conventions: Conventions) -> Records:
    records = blank_records(table.size)
    records.start_ns[:] = records.end_ns[:] = read_times(table, "timestamp", conventions).ns
    table.reject(records.start_ns == NO_TIME, UNTIMED)
    sizes = read_numbers(table, table["bytes"], conventions, counts=True).floats()
    table.reject(~((sizes > 0) & (sizes <= _LARGEST_PACKET)), "not the size of a packet", table["bytes"])
    records.bytes[table.kept], records.packets[:] = sizes[table.kept], 1
    return records.take(table.kept)


def _read_starts(
    table: TextTable, conventions: Conventions, names: tuple[str, ...], points: np.ndarray
) -> np.ndarray:
    series = np.array([hash(name) for name in names])[points] if conventions.local.is_needed else None
    times = read_times(table, "timestamp", conventions, series).ns
    if "start" in table:
        times = np.where(
            times == NO_TIME, read_times(table, "start", conventions, series, times == NO_TIME).ns, times
        )
    table.reject(times == NO_TIME, UNTIMED)
    return times


def _read_values(table: TextTable, cells: Cells, conventions: Conventions) -> tuple[np.ndarray, np.ndarray]:
    """`cells` is one or more columns end to end, so a fault costs a value and not its row."""
    bare, scales = without_units(cells, conventions.bits_per_value)
    numbers = read_numbers(table, bare, conventions)
    with np.errstate(over="ignore"):
        values = numbers.floats() * scales
    usable = np.resize(table.kept, cells.size)
    for faulty, cause in (
        (numbers.looks == BLANK, "no value"),
        (numbers.looks == BAD, "value is not a number"),
        (~((values >= 0) & (values <= MAX_VALUE)), "value is negative or above 10^30"),
    ):
        lost = np.flatnonzero(faulty & usable)
        if lost.size:
            lost = lost[np.argsort(lost % table.size, kind="stable")]
            usable[lost] = False
            table.rejections.append(Rejection(cause, lost % table.size, cells.shown(lost[0]), False))
    return values, usable


def _read_points(table: TextTable, of_file: PointNames | None) -> tuple[tuple[str, ...], np.ndarray]:
    if "point" not in table:
        return (UNNAMED,), np.zeros(table.size, np.int32)
    cells = table["point"]
    table.reject(cells.ends - cells.starts > MAX_NAME, f"point's name is over {MAX_NAME} bytes", cells)
    if not table.is_json:
        table.reject(cells.ends == cells.starts, "no point")
    cells = cells._replace(ends=np.where(table.kept, cells.ends, cells.starts))
    firsts, codes = cells.distinct()
    digests, known = cells.take(firsts).digests(), of_file or PointNames()
    points, new = known.recall(digests), {}
    for code in np.flatnonzero(points < 0).tolist():
        try:
            name = _name(table, cells, row := int(firsts[code])) or UNNAMED
        except ValueError as error:
            if of_file and isinstance(error, UnicodeError):
                raise AnomalyError(f"{table.place(row)}: {cells.shown(row)} {NOT_UTF8}") from None
            continue
        new[code] = known.spelt(name) if of_file else name
    points[list(new)] = known.add(digests[list(new)], list(new.values()))
    table.reject(points[codes] < 0, "point's name is not valid text", cells)
    return known.names or (UNNAMED,), np.maximum(points[codes], 0)


def _name(table: TextTable, cells: Cells, row: int) -> str:
    name = cells.raw(row).decode()
    if table.is_json:
        return str(orjson.loads(f'"{name}"')) if "\\" in name else name
    return name.replace('""', '"') if '"' in name and table.data[cells.starts[row] - 1] == QUOTE else name
