"""The store's record of mitigations. Every change also goes into its alert's history.

proposed -> approved -> announced -> ending -> withdrawn; or refused by a guard.
`announced` is written before the daemon is told and `withdrawn` after, so a crash leaves no route unknown.
"""

import sqlite3

import orjson
from typing_extensions import TypedDict

from anomaly.core.errors import AnomalyError
from anomaly.core.units import format_time
from anomaly.mitigation.routes import Route
from anomaly.sinks.store_database import Change, Condition


class Mitigation(TypedDict):
    alert: str
    state: str
    """`proposed`, `approved`, `announced`, `ending`, `withdrawn` or `refused`."""
    routes: list[str]
    reason: str
    """Why it was refused, or is waiting."""
    expires_at: str | None
    dry_run: bool


def routes_in(row: sqlite3.Row) -> list[Route]:
    return [Route(family, tuple(words)) for family, words in orjson.loads(row["routes"])]


def packed(routes: list[Route]) -> str:
    return orjson.dumps([list(route) for route in routes]).decode()


def mitigations(sql: sqlite3.Connection, alert_id: str | None = None) -> list[Mitigation]:
    """Of one alert, or else the latest; those in force first."""
    rows = sql.execute(
        "SELECT mitigations.*, id FROM mitigations JOIN alerts ON alert = key WHERE id = coalesce(?, id) "
        "ORDER BY state = 'announced' DESC, alert DESC LIMIT 1000",
        [alert_id],
    )
    return [
        Mitigation(
            alert=row["id"],
            state=row["state"],
            routes=list(map(str, routes_in(row))),
            reason=row["reason"],
            expires_at=row["expires_at"] and format_time(row["expires_at"] * 1000),
            dry_run=bool(row["dry_run"]),
        )
        for row in rows
    ]


def move(change: Change, key: int, state: str, action: str, text: str, author: str | None = None) -> None:
    change.sql.execute(
        "UPDATE mitigations SET state = ?, reason = ?, changed_at = ? WHERE alert = ?",
        [state, text * (state == "refused"), change.at, key],
    )
    change.note(Condition("key = ?", [key]), action, text, author)


def approve(change: Change, alert_id: str, seen: list[str] | None, author: str) -> None:
    """`seen` are the routes that the analyst was shown, since a growing alert changes its proposal."""
    row = _row(change, alert_id, ("proposed", "withdrawn"))
    routes = list(map(str, routes_in(row)))
    if seen is not None and seen != routes:
        raise AnomalyError("the proposed routes have changed meanwhile; look at them again")
    move(change, row["alert"], "approved", "approve-block", "\n".join(routes), author)


def cancel(change: Change, alert_id: str, author: str) -> None:
    row = _row(change, alert_id, ("approved", "announced"))
    move(
        change,
        row["alert"],
        "ending" if row["state"] == "announced" else "withdrawn",
        "end-block",
        "",
        author,
    )


def _row(change: Change, alert_id: str, states: tuple[str, ...]) -> sqlite3.Row:
    query = "SELECT mitigations.* FROM mitigations JOIN alerts ON alert = key WHERE id = ?"
    row = change.sql.execute(query, [alert_id]).fetchone()
    if not row or row["state"] not in states:
        raise AnomalyError(
            f"this alert's mitigation is {row['state']}" if row else "no service offers to block this alert"
        )
    return row
