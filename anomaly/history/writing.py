"""Columns to staged Parquet files, one for each day that they touch."""

from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np

from anomaly.core.units import DAY_SECONDS, SECOND_NS
from anomaly.history.database import PARQUET, SUM_SECONDS
from anomaly.history.flows import FlowKey, FlowRows, summed
from anomaly.history.folder import HistoryFolder, Segment, Table, new_segment

SUM_KEY = ("src_high", "src_low", "dst_high", "dst_low", "port", "protocol")
COUNTS = ("bytes", "packets", "flows", "syns")

Columns = dict[str, np.ndarray]


class Staging:
    """`files` is what `HistoryFolder.commit` takes."""

    def __init__(self, folder: HistoryFolder, sql: duckdb.DuckDBPyConnection) -> None:
        self.files: dict[str, Path] = {}
        self._folder, self._sql = folder, sql

    def add_flows(self, flows: FlowRows, given_up: np.ndarray) -> None:
        for rows in _days(flows.start_ns):
            day = FlowRows(*(column[rows] for column in flows))
            segment = _segment(day.start_ns, int(given_up[rows].sum()))
            columns = {"start_time": _times(day.start_ns), "end_time": _times(day.end_ns)}
            columns |= {name: getattr(day, name) for name in FlowRows._fields[2:]}
            self._write("flows", segment, columns | {"summed": given_up[rows] > 0})
            sums, _ = summed(day, FlowKey(src=True, dst=True, port=True), SUM_SECONDS)
            step_ns = SUM_SECONDS * SECOND_NS
            columns = {"start_time": _times(sums.start_ns // step_ns * step_ns)}
            self._write("sums", segment, columns | {name: getattr(sums, name) for name in SUM_KEY + COUNTS})

    def add_scores(self, scores: Columns) -> None:
        for rows in _days(scores["start_ns"]):
            day = {name: column[rows] for name, column in scores.items()}
            start_ns = day.pop("start_ns")
            self._write("scores", _segment(start_ns), {"start_time": _times(start_ns)} | day)

    def add_query(self, table: Table, segment: Segment, query: str, values: dict[str, object]) -> Path:
        self.files[segment.place(table)] = path = self._folder.stage()
        self._sql.execute(f"COPY ({query}) TO $staged ({PARQUET})", values | {"staged": str(path)})
        return path

    def discard(self) -> None:
        for path in self.files.values():
            path.unlink(missing_ok=True)

    def _write(self, table: Table, segment: Segment, columns: Columns) -> None:
        self._sql.register("given", columns)
        try:
            self.add_query(table, segment, "FROM given", {})
        finally:
            self._sql.unregister("given")


def _days(start_ns: np.ndarray) -> Iterator[np.ndarray | slice]:
    day_ns = DAY_SECONDS * SECOND_NS
    if start_ns.min() // day_ns == start_ns.max() // day_ns:
        yield slice(None)
        return
    days = start_ns // day_ns
    order = np.argsort(days, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(days[order])) + 1)


def _segment(start_ns: np.ndarray, given_up: int = 0) -> Segment:
    first_s, last_s = int(start_ns.min()) // SECOND_NS, int(start_ns.max()) // SECOND_NS
    return new_segment(first_s, last_s, len(start_ns), given_up)


def _times(times_ns: np.ndarray) -> np.ndarray:
    return (times_ns // 1000).view("datetime64[us]")
