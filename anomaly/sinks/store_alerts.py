"""Files alert messages in the store, whatever their order and however often they come."""

import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_network
from typing import Any

import orjson

from anomaly.alerts.message import SEVERITIES, Alert
from anomaly.core.addresses import IPV4_MAPPED
from anomaly.core.units import parse_time
from anomaly.sinks.store_database import Change, Condition
from anomaly.sinks.store_silences import NEW, release, rules_in_force, silence


def file_alerts(change: Change, run: int, alerts: Iterable[Alert]) -> None:
    rules = rules_in_force(change.sql, change.at)
    for alert in alerts:
        stored = change.sql.execute("SELECT * FROM alerts WHERE id = ?", [alert["id"]]).fetchone()
        if stored is None:
            key = _insert(change, run, alert)
            for rule in rules:
                silence(change, rule, NEW & Condition("key = ?", [key]))
        else:
            _update(change, run, alert, stored, rules)


def file_silenced(change: Change, run: int, alerts: Iterable[Alert]) -> None:
    """Those that the profile kept from every other sink."""
    for alert in alerts:
        file_alerts(change, run, [alert])
        this = NEW & Condition("id = ? AND arrived = ?", [alert["id"], change.number])
        change.note(this, "silence", "By the profile.")
        change.alter(this, triage="silenced")


def forget_older(change: Change, before_at: int) -> int:
    """Delete the alerts that had ended and been stored by then, and on which nobody has acted since."""
    old = (
        "SELECT key FROM alerts WHERE NOT ongoing AND max(last_at, stored_at) < ?1 "
        "AND key NOT IN (SELECT alert FROM history WHERE at >= ?1) "
        "AND key NOT IN (SELECT alert FROM mitigations WHERE state IN ('approved', 'announced', 'ending'))"
    )
    keys = [tuple(row) for row in change.sql.execute(old, [before_at])]
    for table in ("messages", "words", "addresses", "history", "mitigations"):
        change.sql.executemany(f"DELETE FROM {table} WHERE alert = ?", keys)
    change.sql.executemany("DELETE FROM alerts WHERE key = ?", keys)
    return len(keys)


def replaces(alert: Alert, stored: sqlite3.Row) -> bool:
    """A run closes an alert once, so a closing message stands even if an earlier run took more revisions."""
    if alert["status"] == "closed":
        return True
    if stored["ongoing"]:
        return bool(alert["revision"] >= stored["revision"])
    return bool(alert["revision"] > stored["revision"])


@lru_cache(maxsize=4096)
def address_range(text: str) -> tuple[bytes, bytes]:
    """The first and last address of a host or network. Raises ValueError for other text."""
    network = ip_network(text, strict=False)
    low = int(network.network_address) | (IPV4_MAPPED if network.version == 4 else 0)
    high = low | (1 << network.max_prefixlen - network.prefixlen) - 1
    return low.to_bytes(16), high.to_bytes(16)


def _insert(change: Change, run: int, alert: Alert) -> int:
    columns = {
        "id": alert["id"],
        "run": run,
        "arrived": change.number,
        "stored_at": change.at,
        **_columns(alert),
    }
    key = change.sql.execute(
        f"INSERT INTO alerts ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})",
        list(columns.values()),
    ).lastrowid
    assert key is not None
    _file_content(change.sql, key, alert)
    return key


def _update(change: Change, run: int, alert: Alert, stored: sqlite3.Row, rules: list[sqlite3.Row]) -> None:
    this = Condition("key = ?", [stored["key"]])
    if stored["superseded"]:
        change.note(this, "restore")
        change.alter(this & Condition("triage = 'superseded'"), triage="new")
    change.alter(this, run=run, superseded=0)
    if not replaces(alert, stored):
        return
    columns = _columns(alert)
    change.alter(this, **columns)
    change.sql.execute("DELETE FROM addresses WHERE alert = ?", [stored["key"]])
    _file_content(change.sql, stored["key"], alert)

    # Only news of a running incident overrides triage: a repeat or a second replay does not.
    if stored["ongoing"] and alert["revision"] > stored["revision"]:
        _reconsider(change, stored, columns, rules)


def _reconsider(
    change: Change, stored: sqlite3.Row, columns: dict[str, Any], rules: list[sqlite3.Row]
) -> None:
    this = Condition("key = ?", [stored["key"]])
    worse = columns["severity"] > stored["severity"]
    if stored["triage"] == "silenced":
        if worse or columns["ongoing"]:
            release(change, this, "The rule has expired, or no longer covers it.")
    elif stored["triage"] == "new":
        if (columns["point"], columns["type"]) != (stored["point"], stored["type"]):
            for rule in rules:
                silence(change, rule, NEW & this)
    elif worse:
        before, now = SEVERITIES[stored["severity"]], SEVERITIES[columns["severity"]]
        change.note(this, "escalate", f"From {before} to {now}.")
        change.alter(this, triage="new")


def _columns(alert: Alert) -> dict[str, Any]:
    return {
        "revision": alert["revision"],
        "ongoing": alert["status"] != "closed",
        "point": alert["point"],
        "type": alert["evidence"]["type"],
        "severity": SEVERITIES.index(alert["severity"]),
        "score": alert["overflow"]["score"],
        "start_at": parse_time(alert["start"]) // 1000,
        "last_at": parse_time(alert["end"] or alert["updated_at"]) // 1000,
    }


def _file_content(sql: sqlite3.Connection, key: int, alert: Alert) -> None:
    evidence = alert["evidence"]
    named = [
        alert["address"] or alert["point"],
        *(share["value"] for share in (*evidence["sources"], *evidence["destinations"])),
        *(
            related["point"].rpartition(" ")[2]
            for related in evidence["related"]
            if "/" not in related["point"]
        ),
    ]
    ranges = set()
    for text in named:
        with suppress(ValueError):  # the name of a point, or a word such as "others"
            ranges.add(address_range(text))
    technique = evidence["technique"]["id"] if evidence["technique"] else ""
    words = [alert["id"], alert["point"], alert["summary"], evidence["type"], evidence["label"], technique]
    named += [
        f"port:{share['value']}" for share in (*evidence["source_ports"], *evidence["destination_ports"])
    ]
    sql.execute("REPLACE INTO messages VALUES (?, ?)", [key, orjson.dumps(alert).decode()])
    sql.execute("REPLACE INTO words VALUES (?, ?)", [key, " ".join(words + named).casefold()])
    sql.executemany("INSERT INTO addresses VALUES (?, ?, ?)", [(key, *each) for each in ranges])
