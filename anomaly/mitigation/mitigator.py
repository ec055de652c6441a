"""Proposes routes for a live service's alerts, announces those that are approved, and takes them back."""

import logging
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import orjson

from anomaly.alerts.formats.block_rules import blocking_in
from anomaly.alerts.message import Alert
from anomaly.core.errors import AnomalyError
from anomaly.mitigation.gobgp import GoBgp
from anomaly.mitigation.ledger import move, packed, routes_in
from anomaly.mitigation.routes import Route, check_guards, routes_for
from anomaly.mitigation.settings import MitigationSettings
from anomaly.sinks.store_database import Change, Database, now_us

RENEW_SECONDS = 10  # a daemon that has restarted knows no route
_RECENT_US = 45 * 60 * 10**6  # an alert further from the wall clock is of recorded traffic
_CHANGED_ALERTS = """
SELECT alerts.key, alerts.revision, triage, body FROM alerts JOIN runs ON run = runs.key
JOIN messages ON messages.alert = alerts.key LEFT JOIN mitigations ON mitigations.alert = alerts.key
WHERE mode = 'live' AND ongoing AND abs(last_at - ?) < ? AND json_extract(body, '$.evidence.blocking')
NOT NULL AND (state IS NULL OR (state IN ('proposed', 'refused') AND mitigations.revision < alerts.revision))
"""

log = logging.getLogger(__name__)


class Mitigator:
    def __init__(self, settings: MitigationSettings, store: Path) -> None:
        self._settings, self._store, self._daemon = settings, store, GoBgp(settings.gobgp)
        self._told: dict[Route, float] = {}  # when each was last announced

    def turn(self) -> None:
        with closing(Database(self._store, create=True)) as database:
            with database.reading() as sql:
                changed = sql.execute(_CHANGED_ALERTS, [now_us(), _RECENT_US]).fetchall()
                is_due = bool(changed or _rows(sql, "approved") or self._lapsed(sql))
            if is_due:
                with database.writing() as change:
                    for row in changed:
                        self._propose(change, row)
                    for key, why in self._lapsed(change.sql):
                        move(change, key, "ending", "end-block", why)
                    for row in _rows(change.sql, "approved"):
                        self._admit(change, row)
            self._reconcile(database)

    def suspend(self) -> None:
        """Nothing would expire them while the service is down. The next start announces the rest again."""
        if self._told:
            with closing(Database(self._store)) as database:
                for route in list(self._told):
                    self._withdraw(route)
                with database.writing() as change:
                    for row in _rows(change.sql, "announced"):
                        move(change, row["alert"], "announced", "withdraw", "Until the service starts again.")

    def _propose(self, change: Change, row: sqlite3.Row) -> None:
        alert: Alert = orjson.loads(row["body"])
        try:
            routes, state, reason = routes_for(alert, self._settings), "proposed", ""
        except AnomalyError as error:
            routes, state, reason = [], "refused", str(error)
        written = change.sql.execute(
            "INSERT INTO mitigations (alert, revision, state, routes, reason, changed_at, dry_run) "
            "VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO UPDATE SET revision = ?2, "
            "state = ?3, routes = ?4, reason = ?5 WHERE state IN ('proposed', 'refused')",
            [row["key"], row["revision"], state, packed(routes), reason, change.at, self._settings.dry_run],
        ).rowcount
        if written and routes and row["triage"] in ("new", "acknowledged") and self._is_automatic(alert):
            move(change, row["key"], "approved", "approve-block", "By the policy.")

    def _is_automatic(self, alert: Alert) -> bool:
        policy, harm = self._settings.automatic, blocking_in(alert)["usual_share"] or 0
        return bool(
            policy
            and policy.passes(alert)
            and (self._settings.method == "blackhole" or harm <= policy.most_harm)
        )

    def _lapsed(self, sql: sqlite3.Connection) -> list[tuple[int, str]]:
        """Also those that the guards no longer allow, after a change of settings."""
        lapsed = []
        for row in _rows(sql, "announced"):
            why = "Its time is up." if row["expires_at"] <= now_us() else self._objection(row)
            if why or row["dry_run"] != self._settings.dry_run:
                lapsed.append((row["alert"], why or "dry_run has changed."))
        return lapsed

    def _objection(self, row: sqlite3.Row) -> str:
        try:
            check_guards(routes_in(row), self._settings)
        except AnomalyError as error:
            return str(error)
        return ""

    def _admit(self, change: Change, row: sqlite3.Row) -> None:
        settings, routes = self._settings, routes_in(row)
        in_force = {route for each in _rows(change.sql, "announced") for route in routes_in(each)}
        if objection := self._objection(row):
            move(change, row["alert"], "refused", "refuse-block", objection)
        elif change.at - row["changed_at"] > settings.hold * 1e6:
            move(change, row["alert"], "proposed", "refuse-block", "The approval is older than the hold.")
        elif len(in_force | set(routes)) > settings.max_rules:
            move(
                change,
                row["alert"],
                "proposed",
                "refuse-block",
                f"It would pass the cap of {settings.max_rules} rules.",
            )
        else:
            change.sql.execute(
                "UPDATE mitigations SET expires_at = ?, dry_run = ? WHERE alert = ?",
                [change.at + round(settings.hold * 1e6), settings.dry_run, row["alert"]],
            )
            text = "\n".join(map(str, routes))
            move(change, row["alert"], "announced", "dry-run" if settings.dry_run else "announce", text)

    def _reconcile(self, database: Database) -> None:
        with database.reading() as sql:
            announced, ending = _rows(sql, "announced"), _rows(sql, "ending")
        wanted = dict.fromkeys(route for row in announced if not row["dry_run"] for route in routes_in(row))
        for row in ending:
            for route in routes_in(row):
                if route not in wanted and not row["dry_run"]:
                    self._withdraw(route)
            with database.writing() as change:
                move(change, row["alert"], "withdrawn", "withdraw", "\n".join(map(str, routes_in(row))))
        for route in wanted:
            if route not in self._told or time.monotonic() - self._told[route] > RENEW_SECONDS:
                self._daemon.announce(route)
                if route not in self._told:
                    log.warning(f"announced: {route}", extra={"event": "route-announced"})
                self._told[route] = time.monotonic()

    def _withdraw(self, route: Route) -> None:
        self._daemon.withdraw(route)
        self._told.pop(route, None)
        log.warning(f"withdrawn: {route}", extra={"event": "route-withdrawn"})


def _rows(sql: sqlite3.Connection, state: str) -> list[sqlite3.Row]:
    return sql.execute("SELECT * FROM mitigations WHERE state = ? ORDER BY alert", [state]).fetchall()
