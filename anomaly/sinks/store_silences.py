"""Rules that keep alerts out of the queue, and from notifications, for a time. The alert is still stored."""

import sqlite3
from contextlib import closing
from pathlib import Path

from anomaly.alerts.message import SEVERITIES, Alert
from anomaly.sinks.store_database import Change, Condition, Database, StoreError, now_us
from anomaly.sinks.store_matching import holds_traffic

NEW = Condition("triage = 'new'")


def rules_in_force(sql: sqlite3.Connection, at: int) -> list[sqlite3.Row]:
    """Those that last longest come first."""
    return sql.execute(
        "SELECT * FROM silences WHERE undone_at IS NULL AND starts_at <= ?1 AND expires_at > ?1 "
        "ORDER BY expires_at DESC",
        [at],
    ).fetchall()


def covered_by(rule: sqlite3.Row) -> Condition:
    which = Condition(
        "point = coalesce(?, point) AND type = coalesce(?, type) AND severity <= ?",
        [rule["point"], rule["type"], rule["severity"]],
    )
    if rule["address"] is None and rule["port"] is None:
        return which
    body = "(SELECT body FROM messages WHERE alert = alerts.key)"
    return which & Condition(f"holds_traffic({body}, ?, ?)", [rule["address"], rule["port"]])


def silenced_in(store: Path, alerts: list[Alert]) -> list[bool]:
    """For alerts that may not be stored yet. A store that cannot be read silences nothing."""
    try:
        with closing(Database(store)) as database, database.reading() as sql:
            rules = rules_in_force(sql, now_us())
    except StoreError:
        rules = []
    return [any(_covers(rule, alert) for rule in rules) for alert in alerts]


def _covers(rule: sqlite3.Row, alert: Alert) -> bool:
    return (
        rule["point"] in (None, alert["point"])
        and rule["type"] in (None, alert["evidence"]["type"])
        and SEVERITIES.index(alert["severity"]) <= rule["severity"]
        and holds_traffic(alert, rule["address"], rule["port"])
    )


def silence(change: Change, rule: sqlite3.Row, among: Condition, author: str | None = None) -> int:
    which = among & covered_by(rule)
    count = change.note(which, "silence", rule["reason"], author)
    if count:
        change.alter(which, triage="silenced", silence=rule["key"])
    return count


def release(change: Change, which: Condition, why: str, author: str | None = None) -> int:
    """Put silenced alerts back in the queue, unless another rule covers them."""
    which &= Condition("triage = 'silenced'")
    for rule in rules_in_force(change.sql, change.at):
        covered = covered_by(rule)
        change.alter(which & covered, silence=rule["key"])
        which &= Condition(f"NOT ({covered.sql})", covered.values)
    count = change.note(which, "unsilence", why, author)
    change.alter(which, triage="new", silence=None)
    return count
