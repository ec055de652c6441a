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
    """A name keeps its text, but an accent typed in two ways makes one point, spelt as it was first."""

    def __init__(self) -> None:
        self._spellings: dict[str, str] = {}
        self._digests, self._names = np.zeros(0, np.int64), np.zeros(0, object)

    def recall(self, digests: np.ndarray) -> np.ndarray:
        """The names of cells that earlier blocks had, and None for the others."""
        if not len(self._digests):
            return np.full(len(digests), None)
        places = np.searchsorted(self._digests, digests).clip(max=len(self._digests) - 1)
        names = self._names[places]
        names[self._digests[places] != digests] = None
        return names

    def remember(self, digests: np.ndarray, names: np.ndarray) -> None:
        if len(digests) and len(self._digests) < _MOST_REMEMBERED:
            order = np.argsort(digests := np.append(self._digests, digests), kind="stable")
            self._digests, self._names = digests[order], np.append(self._names, names)[order]

    def __call__(self, name: str) -> str:
        return (
            name if name.isascii() else self._spellings.setdefault(unicodedata.normalize("NFC", name), name)
        )


def read_long(
    table: TextTable, conventions: Conventions, spelling: PointNames | None
) -> tuple[Samples, np.ndarray]:
    """One value a row, and the rows that gave one. Without `spelling`, each row is read by itself."""
    names, points = _read_points(table, spelling)
    times = _read_starts(table, conventions, names, points)
    values, usable = _read_values(table, table["value"], conventions)
    rows = np.flatnonzero(usable)
    used, points = np.unique(points[rows], return_inverse=True)
    return Samples(
        times[rows], points.astype(np.int32), values[rows], tuple(map(names.__getitem__, used.tolist()))
    ), rows


def read_wide(table: TextTable, conventions: Conventions, names: tuple[str, ...]) -> Samples:
    """One column for each point. They are in the table's last slots."""
    times = _read_starts(table, conventions, [UNNAMED], np.zeros(table.size, np.int32))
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
    table: TextTable, conventions: Conventions, names: list[str], points: np.ndarray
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


def _read_points(table: TextTable, spelling: PointNames | None) -> tuple[list[str], np.ndarray]:
    if "point" not in table:
        return [UNNAMED], np.zeros(table.size, np.int32)
    cells = table["point"]
    table.reject(cells.ends - cells.starts > MAX_NAME, f"point's name is over {MAX_NAME} bytes", cells)
    if not table.is_json:
        table.reject(cells.ends == cells.starts, "no point")
    cells = cells._replace(ends=np.where(table.kept, cells.ends, cells.starts))
    firsts, codes = cells.distinct()
    digests = cells.take(firsts).digests()
    names = spelling.recall(digests) if spelling else np.full(len(firsts), None)
    new = np.flatnonzero(~names.astype(bool))
    for code, row in zip(new.tolist(), firsts[new].tolist(), strict=True):
        try:
            name = _name(table, cells, row) or UNNAMED
        except ValueError as error:
            if spelling and isinstance(error, UnicodeError):
                raise AnomalyError(f"{table.place(row)}: {cells.shown(row)} {NOT_UTF8}") from None
            continue
        names[code] = spelling(name) if spelling else name
    is_valid = names.astype(bool)
    if spelling:
        new = new[is_valid[new] & (digests[new] != 0)]
        spelling.remember(digests[new], names[new])
    numbers = dict.fromkeys(valid := names[is_valid].tolist(), 0)
    points = np.full(len(firsts), -1, np.int32)
    if len(numbers) == len(valid):
        points[is_valid] = np.arange(len(valid))
    else:  # a name is spelt in several ways
        numbers = {name: number for number, name in enumerate(numbers)}
        points[is_valid] = [numbers[name] for name in valid]
    table.reject(points[codes] < 0, "point's name is not valid text", cells)
    return list(numbers) or [UNNAMED], np.maximum(points[codes], 0)


def _name(table: TextTable, cells: Cells, row: int) -> str:
    name = cells.raw(row).decode()
    if table.is_json:
        return str(orjson.loads(f'"{name}"')) if "\\" in name else name
    return name.replace('""', '"') if '"' in name and table.data[cells.starts[row] - 1] == QUOTE else name
