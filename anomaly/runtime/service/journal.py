"""An append-only file of the steps since a checkpoint."""

import os
import struct
from collections.abc import Iterator
from pathlib import Path

from anomaly.core.errors import AnomalyError
from anomaly.runtime.service.step import Step, decode_step, encode_step

_LENGTH = struct.Struct("<Q")
_UNSYNCED_BYTES = 8 << 20  # so that the sync before an alert never has much to write


class Journal:
    """Replaces any file at `path`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        self._synced = 0
        self._file = path.open("wb", buffering=0)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def append(self, step: Step) -> None:
        data = encode_step(step)
        unwritten = memoryview(_LENGTH.pack(len(data)) + data)
        self.size += len(unwritten)
        while unwritten:
            unwritten = unwritten[self._file.write(unwritten) :]
        if self.size - self._synced > _UNSYNCED_BYTES:
            self.sync()

    def sync(self) -> None:
        if self._synced != self.size:
            os.fsync(self._file.fileno())
            self._synced = self.size

    def close(self) -> None:
        self._file.close()


def read_journal(path: Path) -> Iterator[Step]:
    """A last step that a crash cut short is passed over in silence; damage raises AnomalyError."""
    with path.open("rb") as file:
        size = path.stat().st_size
        while len(header := file.read(_LENGTH.size)) == _LENGTH.size:
            (length,) = _LENGTH.unpack(header)
            if length >> 40:
                raise AnomalyError("a step's length is damaged")
            if length > size - file.tell():
                return
            yield decode_step(file.read(length))
