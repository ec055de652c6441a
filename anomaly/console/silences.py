"""Making, listing and undoing the rules behind "Silence alerts like this"."""

import sqlite3
from ipaddress import ip_network
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, StringConstraints

from anomaly.alerts.message import SEVERITIES, AlertType, Severity
from anomaly.console.listing import detail
from anomaly.console.models import Note, NotFound, Outcome, Rule, shown_time
from anomaly.console.search import Short, checked_address
from anomaly.console.triage import Signed
from anomaly.core.errors import AnomalyError
from anomaly.core.settings import Seconds
from anomaly.core.units import DAY_SECONDS, parse_time
from anomaly.sinks.store_database import Change, Condition, now_us
from anomaly.sinks.store_silences import NEW, release, silence

LONGEST_SECONDS = 366 * DAY_SECONDS


class SilenceRequest(Signed):
    like: Annotated[str, StringConstraints(min_length=1)] | None = None
    """The id of the alert to take the point, type and severity from."""
    point: Short | None = None
    type: AlertType | None = None
    address: Annotated[Short, AfterValidator(checked_address)] | None = None
    """A host or network, ours or a peer, at one end of nearly all of the excess."""
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """Likewise."""
    starts_at: Short | None = None
    """An RFC 3339 time; by default now."""
    match: Literal["point-and-type", "point", "type"] = "point-and-type"
    """What another alert must have in common with it."""
    severity: Severity | None = None
    """The highest to cover. By default the alert's own, so that a worse one still comes through."""
    duration: Annotated[Seconds, Field(gt=0, le=LONGEST_SECONDS)]
    """From its start: seconds, or text such as `8h`. At most a year."""
    reason: Note = ""


def make_rule(change: Change, request: SilenceRequest) -> Rule:
    """It covers the alert itself, the new ones in the queue, and those that arrive until it expires."""
    point, alert_type, severity = (
        request.point,
        request.type,
        SEVERITIES.index(request.severity or "critical"),
    )
    if request.like:
        alert = detail(change.sql, request.like)["alert"]
        severity = SEVERITIES.index(request.severity or alert["severity"])
        if severity < SEVERITIES.index(alert["severity"]):
            raise AnomalyError(
                f"severity: the rule would not cover the alert itself, which is {alert['severity']}"
            )
        point = alert["point"] if "point" in request.match else point
        alert_type = alert["evidence"]["type"] if "type" in request.match else alert_type  # type: ignore[assignment]
    elif not (point or alert_type or request.address or request.port):
        raise AnomalyError("give an alert to be like, or a point, type, address or port")
    starts_at = _start_of(request, change.at)
    key = change.sql.execute(
        "INSERT INTO silences (point, type, address, port, severity, reason, author, created_at, starts_at, "
        "expires_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        [
            *(
                point,
                alert_type,
                request.address and str(ip_network(request.address, strict=False)),
                request.port,
            ),
            *(severity, request.reason, request.author, change.at, starts_at),
            starts_at + round(request.duration * 1e6),
        ],
    ).lastrowid
    row = change.sql.execute("SELECT * FROM silences WHERE key = ?", [key]).fetchone()
    among = Condition(f"{NEW.sql} OR (id = ? AND triage = 'acknowledged')", [request.like])
    return _rule(row, silence(change, row, among, request.author) if starts_at <= change.at else 0)


def _start_of(request: SilenceRequest, now: int) -> int:
    try:
        starts_at = parse_time(request.starts_at) // 1000 if request.starts_at else now
    except (ValueError, OverflowError):
        raise AnomalyError("starts_at: write a time such as 2025-03-04T09:00:00Z") from None
    if not now - request.duration * 1e6 < starts_at < now + LONGEST_SECONDS * 1e6:
        raise AnomalyError("starts_at: the rule would be over already, or begin in more than a year")
    return starts_at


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
    return sorted(rules, key=lambda rule: rule["status"] not in ("active", "scheduled"))


def _rule(row: sqlite3.Row, silenced: int) -> Rule:
    return Rule(
        id=row["key"],
        point=row["point"],
        type=row["type"],
        address=row["address"],
        port=row["port"],
        severity=SEVERITIES[row["severity"]],
        reason=row["reason"],
        author=row["author"],
        created_at=shown_time(row["created_at"]),
        starts_at=shown_time(row["starts_at"] or row["created_at"]),
        expires_at=shown_time(row["expires_at"]),
        status="undone"
        if row["undone_at"]
        else "scheduled"
        if row["starts_at"] > now_us()
        else "active"
        if row["expires_at"] > now_us()
        else "expired",
        silenced=silenced,
    )
