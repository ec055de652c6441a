"""Reads alerts from the store."""

import sqlite3
from collections import Counter
from collections.abc import Iterator

import orjson

from anomaly.alerts.message import SEVERITIES, Alert
from anomaly.console.models import Detail, Entry, Event, Listing, NotFound, shown_time
from anomaly.console.search import PageOfSearch, Search
from anomaly.sinks.store_database import Condition, latest_change

_ENTRY = "SELECT alerts.*, body FROM alerts JOIN messages ON alert = key"


def listing(sql: sqlite3.Connection, search: PageOfSearch) -> Listing:
    which = search.condition(any_triage=True)
    by_triage: Counter[str] = Counter()
    by_severity: Counter[str] = Counter()
    for triage, severity, count in sql.execute(
        f"SELECT triage, severity, count(*) FROM alerts WHERE {which.sql} GROUP BY 1, 2", which.values
    ):
        by_triage[triage] += count
        if search.triages is None or triage in search.triages:
            by_severity[SEVERITIES[severity]] += count
    total = by_severity.total()
    limit = max(min(search.limit, total - search.offset), 0)  # spares a scan for more where there are none
    return Listing(
        total=total,
        by_triage=dict(by_triage),
        by_severity=dict(by_severity),
        change=latest_change(sql),
        entries=list(entries(sql, search, limit, search.offset)),
    )


def entries(sql: sqlite3.Connection, search: Search, limit: int = -1, offset: int = 0) -> Iterator[Entry]:
    """Only keys are sorted, since messages are large."""
    which = search.condition()
    for (key,) in sql.execute(
        f"SELECT key FROM alerts WHERE {which.sql} ORDER BY {search.order()} LIMIT ? OFFSET ?",
        [*which.values, limit, offset],
    ):
        yield _entry(sql.execute(f"{_ENTRY} WHERE key = ?", [key]).fetchone())


def details(sql: sqlite3.Connection, search: Search) -> Iterator[Detail]:
    return (detail(sql, entry["alert"]["id"]) for entry in entries(sql, search))


def detail(sql: sqlite3.Connection, alert_id: str) -> Detail:
    row = sql.execute(f"{_ENTRY} WHERE id = ?", [alert_id]).fetchone()
    if row is None:
        raise NotFound(f"there is no alert {alert_id!r} in this store")
    history = [
        Event(at=shown_time(each["at"]), author=each["author"], action=each["action"], text=each["text"])
        for each in sql.execute("SELECT * FROM history WHERE alert = ? ORDER BY key", [row["key"]])
    ]
    return {**_entry(row), "history": history, "has_packets": bool(captures_of(sql, alert_id))}


def captures_of(sql: sqlite3.Connection, alert_id: str) -> list[str]:
    found = sql.execute(
        "SELECT value FROM alerts JOIN runs ON run = runs.key, json_each(overview, '$.captures') "
        "WHERE alerts.id = ?",
        [alert_id],
    )
    return [path for (path,) in found]


def neighbour(sql: sqlite3.Connection, search: Search, alert_id: str, *, backwards: bool) -> str | None:
    which = search.beyond(alert_id, backwards=backwards) & search.condition()
    row = sql.execute(
        f"SELECT id FROM alerts WHERE {which.sql} ORDER BY {search.order(backwards=backwards)} LIMIT 1",
        which.values,
    ).fetchone()
    return row and row["id"]


def most_urgent_of_run(sql: sqlite3.Connection, run: int, limit: int) -> list[Alert]:
    rows = sql.execute(
        f"{_ENTRY} WHERE run = ? AND NOT superseded ORDER BY urgency DESC, score DESC LIMIT ?", [run, limit]
    )
    return [orjson.loads(row["body"]) for row in rows]


def count(sql: sqlite3.Connection, which: Condition) -> int:
    return int(sql.execute(f"SELECT count(*) FROM alerts WHERE {which.sql}", which.values).fetchone()[0])


def types_in_use(sql: sqlite3.Connection) -> list[str]:
    return [name for (name,) in sql.execute("SELECT DISTINCT type FROM alerts ORDER BY type LIMIT 100")]


def _entry(row: sqlite3.Row) -> Entry:
    return Entry(
        alert=orjson.loads(row["body"]),
        triage=row["triage"],
        assignee=row["assignee"],
        silence=row["silence"] if row["triage"] == "silenced" else None,
        superseded=bool(row["superseded"]),
    )
