"""The history's folder: its files, its lock, and changes that happen whole or not at all.

format.json                          the version
TABLE/day=2025-03-04/SEGMENT.parquet flows, sums or scores
streams/NAME                         how far an input has been kept
staging/                             files that are not part of it yet
pending.json                         a change under way: whoever takes the lock next completes it
"""

import fcntl
import json
import os
import re
import secrets
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, NamedTuple

from anomaly.core.errors import AnomalyError, UnknownVersionError
from anomaly.core.state import write_atomically

VERSION = 1
Table = Literal["flows", "sums", "scores"]

_KIND = "anomaly history"
_SEGMENT = re.compile(r"(\d+)-(\d+)-(\d+)-(\d+)-([0-9a-f]+)\.parquet")
_LOCK_SECONDS = 10  # a process that froze with the lock must not hold the others up for good


class ConflictError(AnomalyError):
    """Another process got there first, so nothing was changed."""


class Segment(NamedTuple):
    """What a file's name says. A file of flows and the file of their sums share it."""

    first_s: int  # the earliest and latest start, in whole seconds since 1970; both in one day
    last_s: int
    rows: int
    summed: int  # flows that came beyond the rate, and lost an address or a port
    identity: str

    def place(self, table: Table) -> str:
        day = time.strftime("%Y-%m-%d", time.gmtime(self.first_s))
        return f"{table}/day={day}/{'-'.join(map(str, self))}.parquet"


def new_segment(first_s: int, last_s: int, rows: int, summed: int = 0) -> Segment:
    return Segment(first_s, last_s, rows, summed, secrets.token_hex(6))


class HistoryFolder:
    def __init__(self, path: Path, *, create: bool = False) -> None:
        self.path = path.absolute()
        marker = self.path / "format.json"
        if create:
            self._create(marker)
        if not marker.is_file():
            raise AnomalyError(f"{path}: no history here. `anomaly replay INPUT --history {path}` keeps one")
        try:
            stated = json.loads(marker.read_bytes())
            version = stated["version"] if stated["format"] == _KIND else None
        except (ValueError, KeyError, TypeError):
            version = None
        if version is None:
            raise AnomalyError(f"{marker}: damaged, or written by another program")
        if version != VERSION:
            raise UnknownVersionError(
                f"{path}: this history has format {version}, and this release reads up to {VERSION}"
            )

    def stage(self) -> Path:
        return self.path / "staging" / secrets.token_hex(8)

    def position(self, stream: str) -> int:
        with self._locked(fcntl.LOCK_EX):
            self._complete()
            return self._position(stream)

    def segments(self, *tables: Table) -> list[dict[Segment, Path]]:
        """The files of each table at one moment. It needs no right to write."""
        with self._locked(fcntl.LOCK_SH):
            moves, drops = self._pending()
            found = []
            for table in tables:
                paths = {
                    f"{table}/{day}/{name}": None
                    for day in _names(self.path / table)
                    for name in _names(self.path / table / day)
                } | {to: staged for to, staged in moves.items() if (self.path / staged).exists()}
                found.append(
                    {
                        segment: self.path / (staged or place)
                        for place, staged in paths.items()
                        if place.startswith(table) and place not in drops and (segment := _segment_at(place))
                    }
                )
        return found

    def commit(
        self,
        added: Mapping[str, Path],
        dropped: Iterable[str] = (),
        positions: Mapping[str, tuple[int, int]] | None = None,
    ) -> None:
        """Moves staged files to their places, removes others, and advances streams."""
        moves, drops, is_decided = dict(added), list(dropped), False
        try:
            for stream, (_, after) in (positions or {}).items():
                moves[f"streams/{stream}"] = staged = self.stage()
                staged.write_text(str(after))
            for staged in moves.values():
                _sync(staged)
            with self._locked(fcntl.LOCK_EX):
                self._complete()
                is_stale = any(self._position(name) != at for name, (at, _) in (positions or {}).items())
                if is_stale or not all((self.path / place).exists() for place in drops):
                    raise ConflictError("another process is keeping the same input")
                change = {"moves": {to: f"staging/{each.name}" for to, each in moves.items()}, "drops": drops}
                write_atomically(self.path / "pending.json", json.dumps(change).encode())
                is_decided = True
                self._complete()
        finally:
            if not is_decided:
                for staged in moves.values():
                    staged.unlink(missing_ok=True)

    def remove(self, paths: Iterable[Path]) -> None:
        """Needs no room on the disk, unlike a commit."""
        with self._locked(fcntl.LOCK_EX):
            self._complete()
            for path in paths:
                path.unlink(missing_ok=True)
                if path.parent.name.startswith("day="):
                    with suppress(OSError):  # it holds more
                        path.parent.rmdir()

    def _create(self, marker: Path) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        with self._locked(fcntl.LOCK_EX):
            if not marker.exists():
                if any(not name.startswith((".", "lost+found", marker.name)) for name in _names(self.path)):
                    raise AnomalyError(
                        f"{self.path}: holds other files; give the history a folder of its own"
                    )
                write_atomically(marker, json.dumps({"format": _KIND, "version": VERSION}).encode())
            (self.path / "staging").mkdir(exist_ok=True)

    def _position(self, stream: str) -> int:
        path = self.path / "streams" / stream
        try:
            return int(path.read_bytes()) if path.exists() else 0
        except ValueError:
            raise AnomalyError(f"{path}: damaged; it should hold a number") from None

    def _pending(self) -> tuple[dict[str, str], list[str]]:
        path = self.path / "pending.json"
        try:
            change = json.loads(path.read_bytes())
            moves, drops = change["moves"], change["drops"]
            if any(place.startswith("/") or ".." in place for place in (*moves, *moves.values(), *drops)):
                raise ValueError
        except FileNotFoundError:
            return {}, []
        except (ValueError, KeyError, TypeError, AttributeError):
            raise AnomalyError(f"{path}: damaged; remove it") from None
        return moves, drops

    def _complete(self) -> None:
        moves, drops = self._pending()
        for place, staged in moves.items():
            if (self.path / staged).exists():
                (self.path / place).parent.mkdir(parents=True, exist_ok=True)
                (self.path / staged).replace(self.path / place)
        for folder in {(self.path / place).parent for place in moves}:
            _sync(folder)
        for place in (*drops, "pending.json"):
            (self.path / place).unlink(missing_ok=True)

    @contextmanager
    def _locked(self, mode: int) -> Iterator[None]:
        """On a file that is there for good; NFS gives an exclusive lock only to a writer."""
        flags = os.O_RDONLY if mode == fcntl.LOCK_SH else os.O_RDWR | os.O_CREAT
        lock = self.path / ".lock"
        descriptor = os.open(lock if flags or lock.exists() else self.path, flags, 0o666)
        give_up = time.monotonic() + _LOCK_SECONDS
        try:
            while True:
                try:
                    fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    if time.monotonic() > give_up:
                        raise AnomalyError(f"{self.path}: another process has kept it locked") from None
                    time.sleep(0.005)
            yield
        finally:
            os.close(descriptor)


def _segment_at(place: str) -> Segment | None:
    name = _SEGMENT.fullmatch(place.rpartition("/")[2])
    return Segment(int(name[1]), int(name[2]), int(name[3]), int(name[4]), name[5]) if name else None


def _names(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except (FileNotFoundError, NotADirectoryError):
        return []


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
