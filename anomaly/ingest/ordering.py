"""A stable sort by start time in bounded memory.

Logs are written as flows end, and people sort them any way they like. The input is cut into runs, which are
sorted and written to a temporary file by column. Every `_PAGE`th time of a run stays in memory, and these
fences tell the merge how far to read each run for the next batch.
"""

import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.ingest.radix import stable_order
from anomaly.ingest.records import LATEST_NS, Batch, Kind, Records, Samples
from anomaly.ingest.spacing import Spacing

RUN_ROWS = 1 << 18
BATCH_ROWS = 1 << 16
_PAGE = 1 << 9

Columns = list[np.ndarray]  # the first is start_ns


def in_time_order(batches: Iterable[Batch]) -> Iterator[Batch]:
    """All rows by start time, with the step, phase and beginning of the whole input on every batch."""
    survey = _OrderCheck()
    runs = map(survey.note, map(sorted_by_start, _cut(map(survey.columns, batches))))
    first = next(runs, None)
    if first is None:
        return
    if len(first[0]) < RUN_ROWS:
        pieces = range(0, len(first[0]), BATCH_ROWS)
        yield from survey.batches([column[at : at + BATCH_ROWS] for column in first] for at in pieces)
        return
    with _Spill() as spill:
        for run in chain([first], runs):
            spill.write(run)
            run.clear()
        yield from survey.batches(spill.merged())


class _OrderCheck:
    """What is only known once the whole input has passed."""

    def __init__(self) -> None:
        self._kind: Kind | None = None
        self._points: dict[str, int] = {}
        self._last_names: tuple[str, ...] = ()
        self._numbers = np.zeros(0, np.int32)  # of those names; -1 until one is used
        self._spacing = Spacing()
        self._earliest_end = LATEST_NS
        self._incomplete: list[tuple[int, int]] = []

    def columns(self, batch: Batch) -> Columns:
        rows = batch.rows
        self._incomplete += batch.incomplete
        if rows.size and batch.kind != (self._kind or batch.kind):
            raise AnomalyError("rate series and traffic records cannot be read together; give one kind")
        if rows.size:
            self._kind = batch.kind
        if isinstance(rows, Records):
            return list(rows)
        return [rows.start_ns, self._numbered(rows), rows.value]

    def _numbered(self, samples: Samples) -> np.ndarray:
        """Their points' places among all of the input's."""
        if samples.names is not self._last_names:
            self._last_names, self._numbers = samples.names, np.full(len(samples.names), -1, np.int32)
        new = np.unique(samples.point[self._numbers[samples.point] < 0])
        self._numbers[new] = [
            self._points.setdefault(samples.names[k], len(self._points)) for k in new.tolist()
        ]
        return self._numbers[samples.point]

    def note(self, run: Columns) -> Columns:
        rows = self._rows(run, ())
        self._spacing.add(rows)
        if isinstance(rows, Records):
            self._earliest_end = min(self._earliest_end, int(rows.end_ns.min()))
        return run

    def batches(self, pieces: Iterable[Columns]) -> Iterator[Batch]:
        assert self._kind
        names = tuple(sorted(self._points))  # so that the order of rows does not decide the order of points
        renumbered = np.argsort([self._points[name] for name in names]).astype(np.int32)
        is_series = self._kind == "samples"
        step, phase = self._spacing.of_samples() if is_series else self._spacing.of_flows()
        spans = sorted(self._incomplete, reverse=True)
        for columns in pieces:
            if is_series:
                columns[1] = renumbered[columns[1]]
            due = tuple(spans.pop() for span in spans[::-1] if span[0] <= columns[0].max(initial=0))
            since_ns = 0 if is_series else self._earliest_end
            yield Batch(self._kind, self._rows(columns, names), step, phase, since_ns, due)

    def _rows(self, columns: Columns, names: tuple[str, ...]) -> Records | Samples:
        if self._kind == "samples":
            return Samples(columns[0], columns[1], columns[2], names)
        return Records(*columns)


def _cut(parts: Iterable[Columns]) -> Iterator[Columns]:
    """Runs of exactly RUN_ROWS, and a last shorter one, however the input was batched."""
    run: Columns = []
    filled = 0
    for part in parts:
        taken = 0
        while taken < len(part[0]):
            run = run or [np.empty(RUN_ROWS, column.dtype) for column in part]
            count = min(len(part[0]) - taken, RUN_ROWS - filled)
            for target, column in zip(run, part, strict=True):
                target[filled : filled + count] = column[taken : taken + count]
            filled, taken = filled + count, taken + count
            if filled == RUN_ROWS:
                yield run
                run, filled = [], 0
    if filled:
        yield [column[:filled] for column in run]


def sorted_by_start(columns: Columns) -> Columns:
    """Replaces the columns one at a time, so that each is in the cache while it is picked from."""
    times = columns[0]
    if (times[1:] < times[:-1]).any():
        order = stable_order(times)
        for index, column in enumerate(columns):
            if column.any():
                columns[index] = column.take(order, mode="clip")
    return columns


class _Spill:
    """Sorted runs in a file that has no name, so that nothing is left behind."""

    def __init__(self) -> None:
        self._file: IO[bytes]
        self._types: list[np.dtype] = []
        self._places: list[list[int | None]] = []  # of each run's columns; None for one that is all zero
        self._sizes: list[int] = []
        self._fences: list[np.ndarray] = []

    def __enter__(self) -> "_Spill":
        try:
            self._file = tempfile.TemporaryFile(prefix="anomaly-", buffering=0)
        except OSError as error:
            raise _no_room(error) from error
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def write(self, run: Columns) -> None:
        self._types = [column.dtype for column in run]
        self._sizes.append(len(run[0]))
        self._fences.append(run[0][::_PAGE].copy())
        self._places.append([self._append(column) if column.any() else None for column in run])

    def _append(self, column: np.ndarray) -> int:
        place, rest = self._file.tell(), column.data.cast("B")
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise _no_room(error) from error
        return place

    def merged(self) -> Iterator[Columns]:
        times = np.concatenate(self._fences)
        runs = np.repeat(np.arange(len(self._fences)), [len(fences) for fences in self._fences])
        order = np.argsort(times, kind="stable")
        sizes = np.array(self._sizes)
        given, reached = np.zeros_like(sizes), np.zeros_like(sizes)
        pages = BATCH_ROWS // _PAGE
        for at in range(0, len(order), pages):
            reached += _PAGE * np.bincount(runs[order[at : at + pages]], minlength=len(sizes))
            np.minimum(reached, sizes, out=reached)
            spans = {int(run): (given[run], reached[run]) for run in np.flatnonzero(given < reached)}
            if at + pages < len(order):
                fence = order[at + pages]
                spans = {
                    run: self._before(run, span, times[fence], runs[fence]) for run, span in spans.items()
                }
            for run, (_, stop) in spans.items():
                given[run] = stop
            columns = [self._read(index, spans) for index in range(len(self._types))]
            yield sorted_by_start(columns) if len(spans) > 1 else columns

    def _before(self, run: int, span: tuple[int, int], time: int, next_run: int) -> tuple[int, int]:
        """The part of a span that precedes the first page left unread. In a tie the earlier run is first."""
        times = self._read(0, {run: span})
        return span[0], span[0] + int(times.searchsorted(time, "right" if run <= next_run else "left"))

    def _read(self, index: int, spans: dict[int, tuple[int, int]]) -> np.ndarray:
        column = np.zeros(sum(stop - start for start, stop in spans.values()), self._types[index])
        filled = 0
        for run, (start, stop) in spans.items():
            place = self._places[run][index]
            if place is not None and stop > start:
                self._file.seek(place + start * column.itemsize)
                self._file.readinto(column[filled : filled + stop - start].data)  # type: ignore[attr-defined]
            filled += stop - start
        return column


def _no_room(error: OSError) -> AnomalyError:
    return AnomalyError(
        f"cannot write the temporary file that puts records in time order: {error.strerror}; "
        "set TMPDIR to a folder with 100 bytes free for each record"
    )
