"""The history and enrichment files behind a store: given to the console, or named by its runs."""

import sqlite3
from pathlib import Path
from typing import TYPE_CHECKING

import orjson
from starlette.requests import Request

from anomaly.console.models import NotFound
from anomaly.core.errors import AnomalyError

if TYPE_CHECKING:
    from anomaly.enrichment.directory import Directory
    from anomaly.history.queries import TrafficHistory

NO_HISTORY = (
    "No traffic is kept. Add `--history DIR` to `anomaly replay` or `anomaly run`, or `history "
    '= "DIR"` to the '
    "pipeline. If that folder has moved, give `anomaly serve` the same option."
)


def history_of(request: Request, sql: sqlite3.Connection) -> "TrafficHistory":
    path = request.app.state.history or _latest(sql, "history")
    if not (path and Path(path).is_dir()):
        raise NotFound(NO_HISTORY)
    from anomaly.history.queries import TrafficHistory

    directory = directory_of(sql)
    return TrafficHistory(Path(path), directory.network_of if directory and directory.databases else None)


def directory_of(sql: sqlite3.Connection) -> "Directory | None":
    """None if there are no such files, or this machine lacks them."""
    if not (settings := _latest(sql, "enrich")):
        return None
    from anomaly.enrichment.directory import directory_for
    from anomaly.enrichment.settings import EnrichSettings

    try:
        return directory_for(EnrichSettings.model_validate(orjson.loads(settings)))
    except AnomalyError:
        return None


def _latest(sql: sqlite3.Connection, key: str) -> str | None:
    query = "SELECT json_extract(overview, ?) AS found FROM runs WHERE found NOT NULL ORDER BY heard_at DESC"
    row = sql.execute(query, [f"$.{key}"]).fetchone()
    return row and row["found"]
