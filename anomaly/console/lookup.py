"""Finds one alert in a store or a file of alerts, by the start of its id."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import orjson

from anomaly.alerts.message import Alert
from anomaly.console.feeds import FileFeed, Position
from anomaly.console.follower import Unusable, decode_alert
from anomaly.core.errors import AnomalyError
from anomaly.sinks.store_database import SQLITE_MAGIC, Database


def find_alert(path: Path, start: str, say: Callable[[str], None]) -> Alert:
    """Its latest message."""
    with path.open("rb") as file:
        is_store = file.read(len(SQLITE_MAGIC)) == SQLITE_MAGIC
    found = _in_store(path, start) if is_store else _in_lines(path, start, say)
    if start in found or len(found) == 1:
        return found.get(start) or next(iter(found.values()))
    raise AnomalyError(
        f"{path}: {'several alerts have' if found else 'no alert has'} an id that begins with {start!r}"
    )


def _in_store(path: Path, start: str) -> dict[str, Alert]:
    query = (
        "SELECT id, body FROM alerts JOIN messages ON alert = key WHERE instr(id, ?) = 1 ORDER BY id LIMIT 2"
    )
    with closing(Database(path)) as database, database.reading() as sql:
        return {alert_id: orjson.loads(body) for alert_id, body in sql.execute(query, [start])}


def _in_lines(path: Path, start: str, say: Callable[[str], None]) -> dict[str, Alert]:
    found: dict[str, Alert] = {}
    skipped, position = [], Position()
    with closing(FileFeed(path)) as feed:
        while (read := feed.read(position))[0]:
            messages, position = read
            for place, value in messages:
                try:
                    alert = decode_alert(value)
                except Unusable as error:
                    skipped.append(f"{place}: {': '.join(error.args)}")
                    continue
                if (
                    alert["id"].startswith(start)
                    and alert["revision"] >= found.get(alert["id"], alert)["revision"]
                ):
                    found[alert["id"]] = alert
    if skipped:
        say(f"{path}: skipped {len(skipped):,} lines; the first is {skipped[0]}")
    return found
