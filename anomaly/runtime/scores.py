"""`--scores`: what the detector saw and thought in every slot, as CSV."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from anomaly.core.text import matches_wildcards, spreadsheet_safe
from anomaly.core.units import format_time
from anomaly.detect.block import Block
from anomaly.ingest.records import LATEST_NS
from anomaly.rates.points.metrics import BY_NAME
from anomaly.rates.points.point import Point
from anomaly.rates.points.table import PointTable
from anomaly.rates.time.timing import Timing
from anomaly.runtime.watcher import ScoreListener

COLUMNS = (
    "time",
    "point",
    "metric",
    "observed",
    "expected",
    "state",
    "score",
    "log_estimate",
    "score_needed",
)


class ScoreSelection(NamedTuple):
    points: tuple[str, ...] = ()  # names or addresses, in which `*` stands for any text
    since_ns: int = 0
    until_ns: int = LATEST_NS

    def has(self, point: Point) -> bool:
        names = point.name, point.address or point.name
        return not self.points or any(matches_wildcards(each, name) for each in self.points for name in names)


@contextmanager
def scores_file(
    path: Path | None, chosen: ScoreSelection, bar: Callable[[], float]
) -> Iterator[ScoreListener | None]:
    if path is None:
        yield None
        return
    with path.open("wb") as file:
        file.write(",".join(COLUMNS).encode() + b"\n")
        yield partial(_write, file, chosen, bar)


def _write(
    file: BinaryIO,
    chosen: ScoreSelection,
    bar: Callable[[], float],
    timing: Timing,
    block: Block,
    scores: Any,
    point_table: PointTable,
) -> None:
    """A row for each series that had data, unless both the rate and the expected rate were zero."""
    import pandas as pd

    idle = (block.rates == 0) & ~(scores.expected > 0) & (timing.kind != "samples")
    times_ns = timing.phase_ns + block.slots * timing.slot_ns
    in_span = (chosen.since_ns < times_ns + timing.slot_ns) & (times_ns < chosen.until_ns)
    wanted = ~np.isnan(block.rates) & ~idle & in_span[:, None, None]
    table_rows = np.arange(block.rates.shape[1]) if block.rows is None else block.rows
    points = {k: point_table.point(table_rows[k]) for k in np.flatnonzero(wanted.any(axis=(0, 2))).tolist()}
    wanted[:, [k for k, point in points.items() if not chosen.has(point)]] = False
    at = slot, row, metric = np.nonzero(wanted)
    rows, row = np.unique(row, return_inverse=True)
    listed = [points[k] for k in rows.tolist()]
    factor = np.array([BY_NAME[name].factor for name in timing.metrics])[metric]
    columns = [
        np.array([format_time(timing.grid.start_ns(each)) for each in block.slots], object)[slot],
        np.array([spreadsheet_safe(point.name) for point in listed], object)[row],
        np.array(timing.metrics, object)[metric],
        block.rates[at] * factor,
        (scores.expected[at] * factor).astype(np.float32),
        scores.state[at],
        scores.score[at].astype(np.float32),
        scores.log_estimate[at].astype(np.float32),
        np.array([bar() if point.automatic else 1 for point in listed], np.float32)[row],
    ]
    pd.DataFrame(dict(enumerate(columns))).to_csv(file, header=False, index=False, lineterminator="\n")
