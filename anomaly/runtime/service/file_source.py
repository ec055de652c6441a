"""Files as a source. Reading them is repeatable, so the position is a count of records."""

import hashlib
import threading
from collections.abc import Sequence
from dataclasses import replace

from anomaly.core.read_ahead import read_ahead
from anomaly.core.state import State
from anomaly.ingest.inputs import Input, open_inputs, read_inputs
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.tally import Tally
from anomaly.ingest.topics.message import Message
from anomaly.runtime.engine import Engine
from anomaly.runtime.service.source import RecordSource
from anomaly.runtime.service.step import Arrival, Step


class FileSource(RecordSource):
    def __init__(self, paths: Sequence[str], settings: InputSettings, stop: threading.Event) -> None:
        self.inputs = open_inputs(paths, settings)
        super().__init__(self.inputs[0].tally, f"files {_fingerprint(self.inputs)}")
        self._stop = stop
        self._batches = read_ahead(read_inputs(self.inputs), stop)
        self._read = self._judged = 0

    def open(self, position: State | None) -> None:
        if position and all(each.path and each.size is not None for each in self.inputs):
            self._judged = position["records"]

    def poll(self, engine: Engine | None) -> Step | None:
        batch = next(self._batches, None)
        if batch is None:
            self.has_ended = not self._stop.is_set()
            return None
        known, self._read = self._judged - self._read, self._read + batch.rows.size
        if known >= batch.rows.size:
            return None
        if known > 0:
            batch = replace(batch, rows=batch.rows.take(slice(known, None)))
        return Step([Arrival(0, Message(batch))], [0], position=self._position(records=self._read))

    def close(self) -> None:
        self._batches.close()

    @property
    def tallies(self) -> list[Tally]:
        return [each.tally for each in self.inputs]

    @property
    def quiet_seconds(self) -> float:
        return 0


def _fingerprint(inputs: list[Input]) -> str:
    """Other or changed files are read from their start; what is old in them counts as late."""
    files = [each.path for each in inputs if each.path]
    described = [(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in files]
    return hashlib.sha256(ascii(described).encode()).hexdigest()[:16]
