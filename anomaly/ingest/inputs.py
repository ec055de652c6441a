"""Paths to inputs, each recognised by its content, and inputs to one stream of batches."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from importlib import import_module
from itertools import chain
from pathlib import Path
from types import ModuleType
from typing import Any

from anomaly.core.errors import AnomalyError
from anomaly.core.read_ahead import read_ahead
from anomaly.ingest.capture.magic import is_capture
from anomaly.ingest.capture.merging import Capture, merge_captures
from anomaly.ingest.exports.magic import is_ipfix_file
from anomaly.ingest.records import Batch, Records
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.streams import Stream, open_stream
from anomaly.ingest.tally import Tally
from anomaly.ingest.unnamed import names_by_file, with_name

_MOST_NAMED = 5


class Input:
    """A file or a pipe. A file is open only while it is being read; a pipe can be read once."""

    def __init__(self, path: Path | None, settings: InputSettings) -> None:
        self.path = path
        self.tally = Tally("standard input" if path is None else str(path))
        self._settings = settings
        stream = open_stream(path, self.tally, enough=is_capture)
        self._stored = stream.stored
        self.size = stream.stored.size
        self.is_empty = not stream.head
        self._format = _format_of(stream.head, settings)
        self._holds_frames = is_capture(stream.head)
        self._pipe = stream if path is None or self.size is None else None
        self._started = False
        if self._pipe is None:
            stream.close()
            self.tally = Tally(self.tally.name)  # reading will meet any fault in the head again

    @property
    def position(self) -> int:
        return self._stored.position if self._started else 0

    @property
    def is_capture(self) -> bool:
        """Whether its records are packets."""
        return self._format == "capture"

    def batches(self) -> Iterator[Batch]:
        """This input alone, in its own order."""
        if not self.is_capture:
            return self._read()
        return _with_new_flows(batch.rows for batch in self._read() if isinstance(batch.rows, Records))

    def _read(self, **options: Any) -> Iterator[Batch]:
        with self._open() as stream:
            self._stored, self._started = stream.stored, True
            if self.is_empty:
                self.tally.format = "empty"
                self.tally.warn("the input is empty")
                return
            for batch in _reader(self._format).read(stream, self.tally, self._settings, **options):
                self.tally.count(batch)
                yield batch

    def _open(self) -> Stream:
        if self._pipe is None:
            return open_stream(self.path, self.tally)
        if self._pipe.closed:
            raise AnomalyError(f"{self.tally.name}: a pipe can be read only once")
        return self._pipe

    def _is_recognised(self) -> bool:
        if self._format != "logs":
            return True
        with open_stream(self.path, Tally(self.tally.name)) as stream:
            return not self.is_empty and _reader("logs").recognise(stream.head)

    def _first_frame_ns(self) -> int:
        """0 for a pipe, or for anything but a capture file."""
        if self.path is None or self._pipe is not None or not self._holds_frames:
            return 0
        from anomaly.ingest.capture.container import first_time_ns

        return first_time_ns(self.path)

    def _as_capture(self) -> Capture:
        if self._pipe is None:
            return Capture(self._first_frame_ns(), self._read)
        batches = self._read()
        first = next(batches, None)
        if first is None:
            return Capture(0, lambda: batches)
        return Capture(int(first.rows.start_ns.min()), lambda: chain([first], batches))


def open_inputs(paths: Sequence[str | Path], settings: InputSettings) -> list[Input]:
    """`-` is standard input, and a folder stands for the files in and below it."""
    if sum(path == "-" for path in paths) > 1:
        raise AnomalyError("standard input (-) can be given only once")
    inputs: list[Input] = []
    for path in paths:
        if path != "-" and os.path.isdir(path):
            inputs += _folder_inputs(Path(path), settings)
        else:
            inputs.append(Input(None if path == "-" else Path(path), settings))
    if inputs and all(each.is_empty for each in inputs):
        raise AnomalyError(f"{inputs[0].tally.name}: the input is empty")
    return _without_repeats(inputs)


def read_inputs(inputs: Sequence[Input]) -> Iterator[Batch]:
    """All of `inputs` as one stream in time order."""
    captures = [each for each in inputs if each.is_capture]
    others = [each for each in inputs if not each.is_capture]
    if not captures:
        from anomaly.ingest.ordering import in_time_order

        with closing(read_ahead(_of_one_kind(others))) as batches:
            yield from in_time_order(batches)
        return
    for other in others:
        # One that is unreadable says so itself, and an empty one is harmless.
        for batch in other.batches():
            raise _mixed(captures[0], "packets", other, batch.kind)
    if len(captures) == 1:
        yield from captures[0].batches()
    else:
        yield from _with_new_flows(merge_captures([each._as_capture() for each in captures]))


def _reader(name: str) -> ModuleType:
    """Imported on demand: a capture must not wait for the libraries that logs need."""
    return import_module(f"anomaly.ingest.{name}.reader")


def _format_of(head: bytes, settings: InputSettings) -> str:
    """The package that reads it. That of logs also explains why a file is of no known format."""
    if is_capture(head):
        return "exports" if settings.read_as == "exports" else "capture"
    return "exports" if is_ipfix_file(head) else "logs"


def _folder_inputs(folder: Path, settings: InputSettings) -> list[Input]:
    inputs, unrecognised = [], []
    for path in _files_below(folder):
        each = Input(path, settings) if path.is_file() and not path.name.startswith(".") else None
        if each is not None and each._is_recognised():
            inputs.append(each)
        else:
            unrecognised.append(str(path.relative_to(folder)))
    more = f" and {len(unrecognised) - _MOST_NAMED:,} more" if len(unrecognised) > _MOST_NAMED else ""
    listed = ", ".join(unrecognised[:_MOST_NAMED]) + more
    if not inputs:
        found = f", only {listed}" if unrecognised else ""
        raise AnomalyError(f"{folder}: the folder holds no capture, flow log or rate series{found}")
    if unrecognised:
        inputs[0].tally.skip("other file in the folder", len(unrecognised))
        inputs[0].tally.warn(f"skipped in {folder}, as hidden, empty or of no known format: {listed}")
    return inputs


def _files_below(folder: Path) -> Iterator[Path]:
    """Hidden folders and links to folders are listed, not entered."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise AnomalyError(f"{folder}: cannot be read: {error.strerror}") from error
    for path in paths:
        if path.is_dir() and not path.is_symlink() and not path.name.startswith("."):
            yield from _files_below(path)
        else:
            yield path


def _without_repeats(inputs: list[Input]) -> list[Input]:
    """A file reached twice, say by name and by a `latest` link, would double its traffic."""
    kept: dict[Path | None, Input] = {}
    for each in inputs:
        first = kept.setdefault(each.path and each.path.resolve(), each)
        if first is not each:
            first.tally.skipped += each.tally.skipped
            for warning in [*each.tally.warnings, f"given again as {each.tally.name}; read once"]:
                first.tally.warn(warning)
    return list(kept.values())


def _with_new_flows(parts: Iterator[Records]) -> Iterator[Batch]:
    from anomaly.ingest.capture.flows import FlowTable

    table = FlowTable()
    for records in parts:
        table.mark(records)
        yield Batch("packets", records)


def _of_one_kind(inputs: Sequence[Input]) -> Iterator[Batch]:
    first: tuple[Input, str] | None = None
    # An exporter's templates may have come in an earlier file of a rotated set.
    announced: dict[str, Any] = {}
    names = _series_names(inputs)
    for each in sorted(inputs, key=Input._first_frame_ns) if len(inputs) > 1 else inputs:
        for batch in each._read(carried=announced) if each._format == "exports" else each._read():
            first = first or (each, batch.kind)
            if batch.kind != first[1]:
                raise _mixed(*first, each, batch.kind)
            yield with_name(batch, names[each]) if each in names else batch


def _series_names(inputs: Sequence[Input]) -> dict[Input, str]:
    """For files whose series has no name, if they cannot be pieces of one series."""
    files = {each.path: each for each in inputs if each.path and each._format == "logs" and not each._pipe}
    if len(files) < 2:
        return {}
    # Copies do this first reading, so that nothing is tallied twice.
    names = names_by_file((path, Input(path, each._settings)._read()) for path, each in files.items())
    if names:
        first = files[next(iter(names))]
        first.tally.warn(
            "files that name no point cover the same time, so each series is named after its file"
        )
    return {files[path]: name for path, name in names.items()}


def _mixed(one: Input, its_kind: str, other: Input, other_kind: str) -> AnomalyError:
    words = {"packets": "packets", "flows": "flow records", "samples": "rate series"}
    return AnomalyError(
        f"{one.tally.name} holds {words[its_kind]} and {other.tally.name} holds {words[other_kind]}, "
        "which cannot be counted together; give them in separate runs"
    )
