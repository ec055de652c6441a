"""The store's SQLite file: opening, migrating, and transactions whose failures name the file."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from anomaly.core.errors import AnomalyError
from anomaly.sinks.store_matching import message_holds_traffic

APPLICATION_ID = int.from_bytes(b"ANOM")
MIGRATIONS = sorted(Path(__file__).with_name("store_migrations").glob("*.sql"))
BUSY_SECONDS = 30.0
SQLITE_MAGIC = b"SQLite format 3\0"

_CAUSES = {
    "SQLITE_NOTADB": "not an alert store: the file is not an SQLite database",
    "SQLITE_CORRUPT": "the store is damaged; restore a copy, or move it away and replay the input",
    "SQLITE_BUSY": "another program has kept the store locked for too long",
    "SQLITE_FULL": "the disk is full",
    "SQLITE_CANTOPEN": "cannot open the store: check that its folder exists and that you may write there",
    "SQLITE_READONLY": "cannot write to the store or its folder; copy it to a place where you may",
}


class StoreError(AnomalyError):
    """The file cannot be used, as opposed to a request that makes no sense."""


class Condition(NamedTuple):
    """A test on a row of `alerts`. Only `values` may come from users."""

    sql: str
    values: Sequence[Any] = ()

    def __and__(self, other: "Condition") -> "Condition":
        return Condition(f"({self.sql}) AND ({other.sql})", [*self.values, *other.values])


def now_us() -> int:
    return time.time_ns() // 1000


class Change(NamedTuple):
    """One write transaction."""

    sql: sqlite3.Connection
    number: int
    at: int

    def note(self, which: Condition, action: str, text: str = "", author: str | None = None) -> int:
        """Add to the history of some alerts, before altering them. Returns how many there are."""
        return self.sql.execute(
            "INSERT INTO history (alert, change, at, author, action, text, triage_before, assignee_before) "
            f"SELECT key, ?, ?, ?, ?, ?, triage, assignee FROM alerts WHERE {which.sql}",
            [self.number, self.at, author, action, text, *which.values],
        ).rowcount

    def alter(self, which: Condition, **columns: Any) -> None:
        assignments = ", ".join(f"{name} = ?" for name in columns)
        self.sql.execute(
            f"UPDATE alerts SET {assignments} WHERE {which.sql}", [*columns.values(), *which.values]
        )


class Database:
    """One connection, for one thread at a time. Any number of them may share the file."""

    def __init__(self, path: Path, *, create: bool = False) -> None:
        self.path = path
        if not create and not path.exists():
            raise StoreError(f"{path}: no such store. `anomaly replay INPUT --alerts {path}` writes one")
        with self._explained():
            self._sql = sqlite3.connect(
                f"{path.absolute().as_uri()}?mode={'rwc' if create else 'rw'}",
                uri=True,
                timeout=BUSY_SECONDS,
                isolation_level=None,
                check_same_thread=False,
            )
            self._sql.row_factory = sqlite3.Row
            self._sql.create_function("folded", 1, str.casefold, deterministic=True)
            self._sql.create_function("holds_traffic", 3, message_holds_traffic, deterministic=True)
            try:
                self._prepare()
            except BaseException:
                self._sql.close()
                raise

    def close(self) -> None:
        self._sql.close()

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """A consistent view, which neither waits for a writer nor holds one up."""
        with self._transaction("DEFERRED"):
            yield self._sql

    @contextmanager
    def writing(self) -> Iterator[Change]:
        with self._transaction("IMMEDIATE"):
            self._sql.execute("UPDATE changes SET latest = latest + 1")
            yield Change(self._sql, latest_change(self._sql), now_us())

    def _prepare(self) -> None:
        with self.reading():
            version = self._version()
        if version == len(MIGRATIONS):
            return
        self._use_write_ahead_log()
        with self._transaction("IMMEDIATE"):
            for migration in MIGRATIONS[self._version() :]:  # another process may have got there first
                for statement in _statements(migration.read_text(encoding="utf-8")):
                    self._sql.execute(statement)
            self._sql.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            self._sql.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")

    def _use_write_ahead_log(self) -> None:
        """SQLite does not wait for its lock here, and a pipeline and a console may start together."""
        give_up = time.monotonic() + BUSY_SECONDS
        while True:
            try:
                self._sql.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                    raise
                time.sleep(0.01)

    def _version(self) -> int:
        owner, version, tables = (
            self._sql.execute(query).fetchone()[0]
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if owner != APPLICATION_ID and (owner or version or tables):
            raise StoreError(f"{self.path}: not an alert store: this database belongs to another program")
        if version > len(MIGRATIONS):
            raise StoreError(
                f"{self.path}: this store has format {version}, and this release reads up to "
                f"{len(MIGRATIONS)}; upgrade anomaly"
            )
        return int(version)

    @contextmanager
    def _transaction(self, mode: str) -> Iterator[None]:
        with self._explained():
            self._sql.execute(f"BEGIN {mode}")
            try:
                yield
                self._sql.commit()
            except BaseException:
                with suppress(sqlite3.Error):
                    self._sql.rollback()
                raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])
            raise StoreError(f"{self.path}: {_CAUSES.get(code, error)}") from error


def latest_change(sql: sqlite3.Connection) -> int:
    return int(sql.execute("SELECT latest FROM changes").fetchone()[0])


def _statements(script: str) -> Iterator[str]:
    """`executescript` would commit first, and a migration must be all or nothing."""
    statement = ""
    for line in script.splitlines(keepends=True):
        statement += line
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
