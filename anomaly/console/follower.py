"""Copies a feed's alerts into the store for as long as the console runs."""

import copy
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import orjson
from pydantic import TypeAdapter, ValidationError

from anomaly.alerts.message import SCHEMA_VERSION, Alert
from anomaly.console.feeds import Feed, FeedMessage, Position
from anomaly.console.models import LARGEST_KEY, Source
from anomaly.core.errors import AnomalyError
from anomaly.core.units import parse_time
from anomaly.ingest.records import LATEST_NS
from anomaly.sinks.store_alerts import file_alerts
from anomaly.sinks.store_database import Change, Database

IDLE_SECONDS, RETRY_SECONDS, HEARTBEAT_SECONDS = 0.25, 2.0, 30.0
_ALERT = TypeAdapter(Alert)


class Unusable(Exception):
    """Its arguments are the cause to count it under, and what exactly is wrong."""


def decode_alert(value: bytes) -> Alert:
    """Fields that this release does not know are kept."""
    try:
        alert = orjson.loads(value)
    except orjson.JSONDecodeError as error:
        raise Unusable("not JSON", error.msg) from None
    if not isinstance(alert, dict) or "schema_version" not in alert:
        raise Unusable("not an alert message", "the console reads the native format, not ECS or OCSF")
    if alert["schema_version"] != SCHEMA_VERSION:
        raise Unusable("another version of the alert schema", f"this release reads {SCHEMA_VERSION}")
    try:
        _check_ranges(_ALERT.validate_python(alert, strict=True))
    except ValidationError as error:
        first = error.errors()[0]
        raise Unusable("malformed alert", f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except (ValueError, OverflowError) as error:
        raise Unusable("malformed alert", str(error)[:200]) from None
    return alert  # type: ignore[return-value]


def _check_ranges(alert: Alert) -> None:
    times = alert["start"], alert["detected_at"], alert["updated_at"], alert["evidence"]["series"]["start"]
    for text in (*times, alert["end"] or alert["start"]):
        if abs(parse_time(text)) > 2 * LATEST_NS:
            raise ValueError(f"the time {text} is out of range")
    if not 0 <= alert["revision"] <= LARGEST_KEY:
        raise ValueError("its revision is out of range")
    if not alert["id"].strip(".") or "/" in alert["id"] or not alert["id"].isprintable():
        raise ValueError("its id cannot be part of a link")


class Follower:
    """A context manager that reads in a thread. `say` is told of each new problem."""

    def __init__(self, feed: Feed, store: Path, say: Callable[[str], None]) -> None:
        self._feed, self._store, self._say = feed, store, say
        self._identity = f"follow {feed.name}"
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="follower", daemon=True)
        self._problem: str | None = None
        self._heartbeat_at = 0.0

    def __enter__(self) -> "Follower":
        Database(self._store, create=True).close()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(timeout=5)  # it may be waiting for a broker
        with suppress(AnomalyError), closing(Database(self._store)) as database, database.writing() as change:
            change.sql.execute("UPDATE runs SET finished = 1 WHERE identity = ?", [self._identity])

    def step(self) -> bool:
        """Read and store one batch. Returns whether there was one."""
        with closing(Database(self._store, create=True)) as database:
            before = self._progress(database)
            progress = copy.deepcopy(before)
            source: Source = progress["source"]
            messages: list[FeedMessage] = []
            try:
                messages, progress["position"] = self._feed.read(before["position"])
                source["problem"] = None
            except AnomalyError as error:
                self._feed.close()
                source["problem"] = str(error)
            alerts = self._decoded(messages, source)
            if progress != before or time.monotonic() >= self._heartbeat_at:
                with database.writing() as change:
                    file_alerts(change, self._save(change, progress, bool(messages)), alerts)
                self._heartbeat_at = time.monotonic() + HEARTBEAT_SECONDS
        self._report(source["problem"])
        return bool(messages)

    def _follow(self) -> None:
        with closing(self._feed):
            while not self._stop.is_set():
                try:
                    busy = self.step()
                except AnomalyError as error:
                    # What was read and not stored is read again, from the position in the store.
                    self._feed.close()
                    self._report(str(error))
                    busy = False
                self._stop.wait(RETRY_SECONDS if self._problem else 0 if busy else IDLE_SECONDS)

    def _progress(self, database: Database) -> dict[str, Any]:
        with database.reading() as sql:
            row = sql.execute("SELECT progress FROM runs WHERE identity = ?", [self._identity]).fetchone()
        if row:
            return dict(orjson.loads(row["progress"]))
        source = Source(name=self._feed.name, messages=0, skipped={}, warnings=[], problem=None)
        return {"source": source, "position": Position()}

    def _decoded(self, messages: list[FeedMessage], source: Source) -> list[Alert]:
        alerts = []
        for place, value in messages:
            try:
                alerts.append(decode_alert(value))
            except Unusable as error:
                cause, what = error.args
                if cause not in source["skipped"]:
                    source["warnings"].append(f"{place}: {cause}: {what}")
                    self._say(f"{self._feed.name}: skipping {source['warnings'][-1]}")
                source["skipped"][cause] = source["skipped"].get(cause, 0) + 1
        source["messages"] += len(alerts)
        return alerts

    def _save(self, change: Change, progress: dict[str, Any], had_data: bool) -> int:
        sql = change.sql
        row = sql.execute("SELECT key FROM runs WHERE identity = ?", [self._identity]).fetchone()
        adding = "INSERT INTO runs (mode, identity, heard_at) VALUES ('follow', ?, 0)"
        key = row["key"] if row else sql.execute(adding, [self._identity]).lastrowid
        sql.execute(
            "UPDATE runs SET finished = 0, heard_at = ?, data_at = coalesce(?, data_at), progress = ? "
            "WHERE key = ?",
            [change.at, change.at if had_data else None, orjson.dumps(progress).decode(), key],
        )
        return int(key or 0)

    def _report(self, problem: str | None) -> None:
        if problem != self._problem:
            self._say(problem or f"{self._feed.name}: reading again")
        self._problem = problem
