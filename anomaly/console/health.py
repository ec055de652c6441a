"""The runs that wrote to the store, and whether each is up to date."""

import sqlite3
from collections import Counter

import orjson

from anomaly.alerts.overview import Overview
from anomaly.console.models import Run, Source, shown_time
from anomaly.core.units import format_duration
from anomaly.sinks.store_database import now_us

SILENT_SECONDS = 120
DRY_SECONDS = 600  # or three slots, if that is longer
MOST_RUNS, _MOST_DOUBTFUL = 30, 3
_MUCH = 0.25

# A run that died without a word is taken as retired once others have gone on for a day without it.
_SHOULD_RUN = "mode != 'replay' AND NOT finished AND heard_at > (SELECT max(heard_at) FROM runs) - 86400e6"


def recent_runs(sql: sqlite3.Connection, limit: int = MOST_RUNS) -> list[Run]:
    """Those that should be running first, then the most recently heard."""
    rows = sql.execute(f"SELECT * FROM runs ORDER BY {_SHOULD_RUN} DESC, heard_at DESC LIMIT ?", [limit])
    return [_run(row) for row in rows]


def current_runs(sql: sqlite3.Connection) -> list[Run]:
    """Those that speak for the queue: all that should be running, or else the latest; and any replay
    whose lack of alerts means little."""
    running = sql.execute(f"SELECT count(*) FROM runs WHERE {_SHOULD_RUN}").fetchone()[0]
    runs, count = recent_runs(sql), running or 1
    replays = [run for run in runs[count:] if run["mode"] == "replay" and run["overview"]]
    judged = [run["names"] for run in runs if run["overview"] and run["overview"]["verdict"] == "judged"]
    doubtful = [run for run in replays if run["concern"] or run["names"] not in judged]
    return runs[:count] + doubtful[:_MOST_DOUBTFUL]


def _run(row: sqlite3.Row) -> Run:
    overview = row["overview"] and orjson.loads(row["overview"])
    source = row["progress"] and orjson.loads(row["progress"])["source"]
    return Run(
        id=row["key"],
        mode=row["mode"],
        names=[source["name"]]
        if source
        else [each["input"] for each in overview["inputs"]]
        if overview
        else [],
        finished=bool(row["finished"]),
        heard_at=shown_time(row["heard_at"]),
        data_at=row["data_at"] and shown_time(row["data_at"]),
        concern=_concern(row, overview, source),
        overview=overview,
        source=source,
    )


def _concern(row: sqlite3.Row, overview: Overview | None, source: Source | None) -> str | None:
    silent, dry = ((now_us() - (row[name] or row["heard_at"])) / 1e6 for name in ("heard_at", "data_at"))
    if source:
        if row["finished"] or silent > SILENT_SECONDS:
            return f"{source['name']} is no longer being followed, so new alerts there will not appear."
        if source["skipped"] and not source["messages"]:
            return source["problem"] or f"Nothing read from {source['name']} so far is an alert message."
        return source["problem"]
    if row["mode"] == "replay":
        return (
            _much_unjudged(overview)
            if overview
            else "A replay is still under way, or was cut short: alerts may be missing."
        )
    if row["finished"]:
        return "The pipeline has stopped, so traffic is not being judged."
    if silent > SILENT_SECONDS:
        return f"The pipeline has not reported for {format_duration(round(silent))}; it may have failed."
    if overview and (problems := overview.get("problems")):
        return " ".join(f"{problem.rstrip('.')}." for problem in problems[:3])
    if overview and dry > max(DRY_SECONDS, 3 * (overview["slot_seconds"] or 0)):
        return f"The pipeline is running, but no data has come for {format_duration(round(dry))}."
    return None


def _much_unjudged(overview: Overview) -> str | None:
    counts = Counter(overview["counts"])
    if (gaps := counts["gap_slots"] / max(counts["gap_slots"] + counts["slots"], 1)) > _MUCH:
        return f"{gaps:.0%} of the input's time has no data, and was not judged."
    if (late := overview["dropped"].get("late records", 0) / max(counts["records"], 1)) > _MUCH:
        return f"{late:.0%} of the input's records came too late to be judged."
    return None
