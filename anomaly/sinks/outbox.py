"""Messages that wait, on disk and in order, until every sink has taken them."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from anomaly.core.errors import AnomalyError, UnknownVersionError

Channel = Literal["alerts", "dead letters"]

_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE messages (
    number INTEGER PRIMARY KEY AUTOINCREMENT, channel TEXT NOT NULL, step INTEGER NOT NULL,
    key TEXT NOT NULL UNIQUE, note TEXT NOT NULL, body BLOB NOT NULL
);
CREATE INDEX messages_in_order ON messages (channel, number);
CREATE TABLE cursors (sink TEXT PRIMARY KEY, channel TEXT NOT NULL, delivered INTEGER NOT NULL);
PRAGMA user_version = {_VERSION};
COMMIT;
"""
_AFTER_CURSOR = "FROM cursors JOIN messages USING (channel) WHERE sink = ? AND number > delivered"


class OutboxMessage(NamedTuple):
    key: str  # the same when the message is made again after a crash
    body: bytes
    note: str = ""  # of a dead letter, the cause


class OutboxError(AnomalyError):
    def __init__(self, message: str, damaged: bool = False) -> None:
        super().__init__(message)
        self.damaged = damaged


class Outbox:
    """Safe to share between threads. Without a `path` it is a temporary file that ends with the process."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._lock = threading.Lock()
        with self._errors():
            self._sql = sqlite3.connect(path or "", check_same_thread=False)
        try:
            self._prepare()
        except AnomalyError:
            self._sql.close()
            raise

    def enrol(self, channel: Channel, sinks: Sequence[str]) -> None:
        """These are the channel's sinks from now on. A new one inherits what a removed one had not taken."""
        with self._transaction() as sql:
            known = dict(sql.execute("SELECT sink, delivered FROM cursors WHERE channel = ?", [channel]))
            (last,) = sql.execute("SELECT coalesce(max(number), 0) FROM messages").fetchone()
            inherited = min((known[sink] for sink in known.keys() - set(sinks)), default=last)
            sql.execute("DELETE FROM cursors WHERE channel = ?", [channel])
            cursors = [(sink, channel, known.get(sink, inherited)) for sink in sinks]
            sql.executemany("INSERT INTO cursors VALUES (?, ?, ?)", cursors)

    def add(self, channel: Channel, step: int, messages: Sequence[OutboxMessage]) -> None:
        """Durable on return. A message that is here already, delivered or not, is ignored."""
        with self._transaction() as sql:
            sql.executemany(
                "INSERT OR IGNORE INTO messages (channel, step, key, body, note) VALUES (?, ?, ?, ?, ?)",
                [(channel, step, *message) for message in messages],
            )

    def pending(self, sink: str, limit: int) -> list[OutboxMessage]:
        with self._transaction() as sql:
            rows = sql.execute(
                f"SELECT key, body, note {_AFTER_CURSOR} ORDER BY number LIMIT ?", [sink, limit]
            )
            return [OutboxMessage(*row) for row in rows]

    def waiting(self, sink: str) -> int:
        with self._transaction() as sql:
            return sql.execute(f"SELECT count(*) {_AFTER_CURSOR}", [sink]).fetchone()[0]

    def acknowledge(self, sink: str, last: OutboxMessage) -> None:
        with self._transaction() as sql:
            sql.execute(
                "UPDATE cursors SET delivered = (SELECT number FROM messages WHERE key = ?) WHERE sink = ?",
                [last.key, sink],
            )

    def forget(self, before_step: int) -> None:
        """Drop what has been delivered, if it comes from a step that will never be made again."""
        with self._transaction() as sql:
            sql.execute(
                "DELETE FROM messages WHERE step < ? AND NOT EXISTS "
                "(SELECT 1 FROM cursors WHERE channel = messages.channel AND delivered < number)",
                [before_step],
            )

    @property
    def size_bytes(self) -> int:
        with self._transaction() as sql:
            names = "page_count", "freelist_count", "page_size"
            pages, free, size = (sql.execute(f"PRAGMA {name}").fetchone()[0] for name in names)
        return (pages - free) * size

    def close(self) -> None:
        with self._lock, self._errors():
            self._sql.close()

    def _prepare(self) -> None:
        with self._errors():
            (version,) = self._sql.execute("PRAGMA user_version").fetchone()
            if version not in (0, _VERSION):  # before the next line, which may write to the file
                raise UnknownVersionError(
                    f"{self._path}: has format {version}; this release reads {_VERSION}"
                )
            self._sql.executescript("PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL")
            if version == 0:
                self._sql.executescript(_SCHEMA)
            if self._sql.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise OutboxError(f"{self._path}: its pages are inconsistent", damaged=True)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._errors(), self._sql:
            yield self._sql

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            damaged = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
            raise OutboxError(f"{self._path or 'the temporary outbox'}: {error}", damaged) from error
