"""A block of a log cut into rows and fields, and the rows that had to be left out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs.cells import Cells
from anomaly.ingest.logs.formats import LogFormat

MAX_LINE = 4 << 20
MAX_ROWS = 1 << 15


class Rejection(NamedTuple):
    cause: str
    rows: np.ndarray  # a row of a wide table appears once for each value that it lost
    value: str  # of the first, quoted
    expected: bool  # part of a healthy log, such as its other kinds of event


class FieldSpans(NamedTuple):
    """Where a splitter puts what it finds. Fields that a row lacks stay empty."""

    offsets: np.ndarray  # [row]
    starts: np.ndarray  # [slot, row]
    ends: np.ndarray


def blank_spans(slots: int, rows: int) -> FieldSpans:
    return FieldSpans(
        np.zeros(rows, np.int32), np.zeros((slots, rows), np.int32), np.zeros((slots, rows), np.int32)
    )


@dataclass
class TextTable:
    text: bytes
    spans: FieldSpans
    size: int
    slots: dict[str, int]  # of the fields that are present
    is_json: bool = False
    first_line: int = 1
    formats: tuple[LogFormat, ...] = ()
    format_of: np.ndarray | int = 0  # for each row, or all: its place in `formats` from 1, or 0 for none
    rejections: list[Rejection] = field(default_factory=list)
    remarks: list[tuple[int, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.data = np.frombuffer(self.text or b" ", np.uint8)
        self.kept = np.ones(self.size, bool)

    @property
    def nbytes(self) -> int:
        return len(self.text) + 2 * self.spans.starts.nbytes

    def __contains__(self, name: str) -> bool:
        return name in self.slots

    def __getitem__(self, name: str) -> Cells:
        slot = self.slots[name]
        return Cells(self.data, self.spans.starts[slot, : self.size], self.spans.ends[slot, : self.size])

    def gives(self, *names: str) -> np.ndarray:
        """The rows that have a value for any of these fields."""
        rows = np.zeros(self.size, bool)
        for name in names:
            if name in self:
                rows |= self[name].given()
        return rows

    def declares(self, test: Callable[[LogFormat], object]) -> np.ndarray:
        """The rows of the formats that pass the test."""
        passed = np.array([False, *(bool(test(each)) for each in self.formats)])
        return (
            passed[self.format_of] if np.ndim(self.format_of) else np.full(self.size, passed[self.format_of])
        )

    def copy(self) -> "TextTable":
        """For an attempt at reading that may have to be made again."""
        copied = replace(self, rejections=self.rejections.copy(), remarks=[])
        copied.kept = self.kept.copy()
        return copied

    def place(self, row: int) -> str:
        return f"line {self.first_line + self.text.count(10, 0, self.spans.offsets[row])}"

    def line(self, row: int) -> bytes:
        start = self.spans.offsets[row]
        end = self.text.find(b"\n", start)
        return self.text[start : end if end >= 0 else None]

    def reject(
        self, rows: np.ndarray, cause: str, cells: Cells | None = None, expected: bool = False
    ) -> None:
        """Leave out rows, each for the first cause that is found."""
        lost = np.flatnonzero(rows & self.kept)
        if lost.size:
            self.kept[lost] = False
            value = cells.shown(lost[0]) if cells else repr(self.line(lost[0])[:60].decode(errors="replace"))
            self.rejections.append(Rejection(cause, lost, value, expected))

    def remark(self, rows: np.ndarray, message: str) -> None:
        """Warn about rows that are kept."""
        noted = rows & self.kept
        if noted.any():
            self.remarks.append((int(noted.argmax()), message))


# (text, where to begin, whether more text may follow) -> the whole rows found, and where they stop
Splitter = Callable[[bytes, int, bool], tuple[TextTable, int]]


def tables(chunks: Iterable[bytes], split: Splitter, first_line: int = 1) -> Iterator[TextTable]:
    """Feed a splitter, carrying each chunk's unfinished row over to the next."""
    text = b""
    chunks = iter(chunks)
    more = True
    while more:
        chunk = next(chunks, None)
        more = chunk is not None
        text, done = text + (chunk or b""), 0
        while done < len(text):
            table, stop = split(text, done, more)
            if stop == done:
                break
            table.first_line, done = first_line, stop
            if table.size:
                yield table
        first_line += int(np.count_nonzero(np.frombuffer(text, np.uint8, done) == 10))
        text = text[done:]
        if len(text) > MAX_LINE:
            raise too_long(first_line)


def too_long(line: int) -> AnomalyError:
    return AnomalyError(f"line {line}: longer than {MAX_LINE >> 20} MiB, the limit for one record")
