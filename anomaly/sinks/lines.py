"""JSON Lines, to a file or to standard output."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from anomaly.alerts.message import Alert
from anomaly.core.errors import AnomalyError
from anomaly.sinks.base import Sink, Target
from anomaly.sinks.formats import encode_alert


class LinesSink(Sink):
    """A file is created even if no alert comes, and anew if it is rotated."""

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self._path = path = target.path
        with self._errors():
            self._file: BinaryIO | None = path.open("ab" if target.live else "wb") if path else None

    def send(self, alerts: list[Alert]) -> None:
        with self._errors():
            if self._path and self._file and _was_moved(self._path, self._file):
                self._file.close()
                self._file = self._path.open("ab")
            file = self._file or sys.stdout.buffer
            file.write(b"".join(map(self._line, alerts)))
            file.flush()
            if self._target.live and self._path and self._path.is_file():
                os.fsync(file.fileno())  # the outbox is about to forget them

    def resume(self, alerts: list[Alert]) -> int:
        """How many of `alerts` a crashed writer had already appended. A line that it tore is removed."""
        if not (self._path and self._path.is_file()):
            return 0
        lines = [self._line(alert) for alert in alerts]
        with self._errors(), self._path.open("r+b") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - 2 * max(map(len, lines), default=1), 0))
            *whole, torn = file.read().split(b"\n")
            if any(line.startswith(torn) for line in lines):
                file.truncate(size - len(torn))
            elif torn:
                file.write(b"\n")  # not ours to remove
        last = whole[-1] + b"\n" if whole else b""
        return lines.index(last) + 1 if last in lines else 0

    def close(self) -> None:
        if self._file:
            with self._errors():
                self._file.close()

    def _line(self, alert: Alert) -> bytes:
        return encode_alert(alert, self._target.format) + b"\n"

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise AnomalyError(f"{self._target}: cannot be written: {error.strerror or error}") from error


def _was_moved(path: Path, file: BinaryIO) -> bool:
    return not path.exists() or not os.path.samestat(path.stat(), os.fstat(file.fileno()))
