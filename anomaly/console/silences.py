"""Making, listing and undoing the rules behind "Silence alerts like this"."""

import sqlite3
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from anomaly.alerts.message import SEVERITIES, Severity
from anomaly.console.listing import detail
from anomaly.console.models import Note, NotFound, Outcome, Rule, shown_time
from anomaly.console.triage import Signed
from anomaly.core.errors import AnomalyError
from anomaly.core.settings import Seconds
from anomaly.sinks.store_database import Change, Condition, now_us
from anomaly.sinks.store_silences import NEW, release, silence

LONGEST_SECONDS = 366 * 86400


class SilenceRequest(Signed):
    like: Annotated[str, StringConstraints(min_length=1)]
    """The id of the alert to take the point, type and severity from."""
    match: Literal["point-and-type", "point", "type"] = "point-and-type"
    """What another alert must have in common with it."""
    severity: Severity | None = None
    """The highest to cover. By default the alert's own, so that a worse one still comes through."""
    duration: Annotated[Seconds, Field(gt=0, le=LONGEST_SECONDS)]
    """From now: seconds, or text such as `8h`. At most a year."""
    reason: Note = ""


def make_rule(change: Change, request: SilenceRequest) -> Rule:
    """It covers the alert itself, the new ones in the queue, and those that arrive until it expires."""
    alert = detail(change.sql, request.like)["alert"]
    severity = SEVERITIES.index(request.severity or alert["severity"])
    if severity < SEVERITIES.index(alert["severity"]):
        raise AnomalyError(
            f"severity: the rule would not cover the alert itself, which is {alert['severity']}"
        )
    key = change.sql.execute(
        "INSERT INTO silences (point, type, severity, reason, author, created_at, expires_at) "
        "VALUES (?, ?, ?, ?, ?, ?, ?)",
        [
            alert["point"] if "point" in request.match else None,
            alert["evidence"]["type"] if "type" in request.match else None,
            severity,
            request.reason,
            request.author,
            change.at,
            change.at + round(request.duration * 1e6),
        ],
    ).lastrowid
    row = change.sql.execute("SELECT * FROM silences WHERE key = ?", [key]).fetchone()
    among = Condition(f"{NEW.sql} OR (id = ? AND triage = 'acknowledged')", [request.like])
    return _rule(row, silence(change, row, among, request.author))


def undo_rule(change: Change, key: int, author: str) -> Outcome:
    """Whatever it silenced goes back to the queue, even if it has expired."""
    ended = change.sql.execute(
        "UPDATE silences SET undone_at = coalesce(undone_at, ?) WHERE key = ?", [change.at, key]
    )
    if not ended.rowcount:
        raise NotFound(f"there is no silence rule {key}")
    changed = release(change, Condition("silence = ?", [key]), "The rule was undone.", author)
    return Outcome(changed=changed, change=change.number)


def list_rules(sql: sqlite3.Connection) -> list[Rule]:
    """Active ones first, then the newest."""
    counts = dict(sql.execute("SELECT silence, count(*) FROM alerts WHERE triage = 'silenced' GROUP BY 1"))
    rows = sql.execute("SELECT * FROM silences ORDER BY key DESC")
    rules = [_rule(row, counts.get(row["key"], 0)) for row in rows]
    return sorted(rules, key=lambda rule: rule["status"] != "active")


def _rule(row: sqlite3.Row, silenced: int) -> Rule:
    return Rule(
        id=row["key"],
        point=row["point"],
        type=row["type"],
        severity=SEVERITIES[row["severity"]],
        reason=row["reason"],
        author=row["author"],
        created_at=shown_time(row["created_at"]),
        expires_at=shown_time(row["expires_at"]),
        status="undone" if row["undone_at"] else "active" if row["expires_at"] > now_us() else "expired",
        silenced=silenced,
    )
