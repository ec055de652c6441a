"""The sink that writes the console's store."""

import json
from pathlib import Path

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError
from anomaly.sinks.base import Sink, Target
from anomaly.sinks.store_alerts import file_alerts, file_silenced
from anomaly.sinks.store_database import Change, Condition, Database

_CONTENT = ("format", "records", "packets", "bytes", "first", "last")


class StoreSink(Sink):
    """Adds to the store and never empties it, since it holds people's triage.

    A replay's alerts take the place of those of an earlier replay of the same input.
    """

    def __init__(self, target: Target) -> None:
        self._database = Database(Path(target.place), create=True)
        self._mode = "live" if target.live else "replay"
        self._run: int | None = None
        self._records = 0
        self._supersedes: str | None = None
        self._closed = False

    @classmethod
    def checked(cls, target: Target) -> Target:
        if target.format != "native":
            raise AnomalyError(f"{target}: the console's store holds native alerts only")
        return target

    def send(self, alerts: list[Alert]) -> None:
        if alerts:
            with self._database.writing() as change:
                run = self._upsert_run(change)
                file_alerts(change, run, alerts)
            self._run = run

    def describe(self, overview: Overview) -> None:
        identity, records = self._identity(overview), overview["counts"].get("records", 0)
        with self._database.writing() as change:
            run = self._upsert_run(change)
            file_silenced(change, run, overview.get("silenced", ()))
            change.sql.execute(
                "UPDATE runs SET overview = ?, identity = ? WHERE key = ?",
                [_as_json(overview), identity, run],
            )
            if records != self._records:
                change.sql.execute("UPDATE runs SET data_at = ? WHERE key = ?", [change.at, run])
            if self._mode == "live":
                _take_over(change, run, "identity = ?", identity)
        self._run, self._records = run, records
        # A replay that reached no verdict says nothing against the alerts of one that did.
        self._supersedes = identity if self._mode == "replay" and overview["verdict"] == "judged" else None

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            if self._run is not None:
                with self._database.writing() as change:
                    change.sql.execute("UPDATE runs SET finished = 1 WHERE key = ?", [self._run])
                    if self._supersedes:
                        _supersede(change, self._run, self._supersedes)
        finally:
            self._database.close()

    def _upsert_run(self, change: Change) -> int:
        """The run's key. Its row is made with its first write, so a replay that fails at once leaves none."""
        key = change.sql.execute(
            "INSERT INTO runs (key, mode, heard_at) VALUES (?, ?, ?) "
            "ON CONFLICT (key) DO UPDATE SET heard_at = excluded.heard_at",
            [self._run, self._mode, change.at],
        ).lastrowid
        return self._run or key or 0

    def _identity(self, overview: Overview) -> str | None:
        """A pipeline is known by the names of its sources, and a replay by what its inputs hold."""
        fields = ("input",) if self._mode == "live" else _CONTENT
        inputs = sorted(str([tally.get(field) for field in fields]) for tally in overview["inputs"])
        return f"{self._mode} {inputs}" if inputs or self._mode == "live" else None


def _as_json(overview: Overview) -> str:
    """A file's name may hold bytes that are not text, which must not cost the whole overview."""
    text = json.dumps(
        {k: v for k, v in overview.items() if k != "silenced"},
        ensure_ascii=False,
        default=lambda number: number.item(),
    )
    return text.encode(errors="replace").decode()


def _supersede(change: Change, run: int, identity: str | None) -> None:
    """Alerts that this replay raised again belong to it by now; the earlier replay is left with the rest."""
    earlier = "identity = ? AND finished"
    left = Condition(
        f"NOT superseded AND run IN (SELECT key FROM runs WHERE {earlier} AND key != ?)", [identity, run]
    )
    change.note(left, "supersede")
    change.alter(left & Condition("triage = 'new'"), triage="superseded")
    change.alter(left, superseded=1)
    _take_over(change, run, earlier, identity)


def _take_over(change: Change, run: int, which: str, identity: str | None) -> None:
    for (key,) in change.sql.execute(f"SELECT key FROM runs WHERE {which}", [identity]).fetchall():
        if key != run:
            change.alter(Condition("run = ?", [key]), run=run)
            change.sql.execute("DELETE FROM runs WHERE key = ?", [key])
