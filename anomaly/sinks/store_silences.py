"""Rules that keep alerts out of the queue until they expire. A silenced alert is still stored."""

import sqlite3

from anomaly.sinks.store_database import Change, Condition

NEW = Condition("triage = 'new'")


def rules_in_force(change: Change) -> list[sqlite3.Row]:
    """Those that last longest come first."""
    return change.sql.execute(
        "SELECT * FROM silences WHERE undone_at IS NULL AND expires_at > ? ORDER BY expires_at DESC",
        [change.at],
    ).fetchall()


def covered_by(rule: sqlite3.Row) -> Condition:
    return Condition(
        "point = coalesce(?, point) AND type = coalesce(?, type) AND severity <= ?",
        [rule["point"], rule["type"], rule["severity"]],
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
    for rule in rules_in_force(change):
        change.alter(which & covered_by(rule), silence=rule["key"])
    which &= Condition(
        "NOT EXISTS (SELECT 1 FROM silences AS rule WHERE rule.key = alerts.silence "
        "AND rule.undone_at IS NULL AND rule.expires_at > ? AND alerts.severity <= rule.severity "
        "AND alerts.point = coalesce(rule.point, alerts.point) "
        "AND alerts.type = coalesce(rule.type, alerts.type))",
        [change.at],
    )
    count = change.note(which, "unsilence", why, author)
    change.alter(which, triage="new", silence=None)
    return count
