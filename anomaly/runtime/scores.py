"""`--scores`: what the detector saw and thought in every slot, as CSV."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from anomaly.core.text import spreadsheet_safe
from anomaly.core.units import format_time
from anomaly.detect.block import Block
from anomaly.rates.points.metrics import BY_NAME
from anomaly.rates.points.table import PointTable
from anomaly.rates.time.timing import Timing
from anomaly.runtime.watcher import ScoreListener

COLUMNS = ("time", "point", "metric", "observed", "expected", "state", "score", "log_estimate")


@contextmanager
def scores_file(path: Path | None) -> Iterator[ScoreListener | None]:
    if path is None:
        yield None
        return
    with path.open("wb") as file:
        file.write(",".join(COLUMNS).encode() + b"\n")
        yield lambda timing, block, scores, point_table: _write(file, timing, block, scores, point_table)


def _write(file: BinaryIO, timing: Timing, block: Block, scores: Any, point_table: PointTable) -> None:
    """A row for each series that had data, unless both the rate and the expected rate were zero."""
    import pandas as pd

    idle = (block.rates == 0) & ~(scores.expected > 0) & (timing.kind != "samples")
    at = slot, row, metric = np.nonzero(~np.isnan(block.rates) & ~idle)
    rows, row = np.unique(row, return_inverse=True)
    listed = rows if block.rows is None else block.rows[rows]
    factor = np.array([BY_NAME[name].factor for name in timing.metrics])[metric]
    columns = [
        np.array([format_time(timing.grid.start_ns(each)) for each in block.slots], object)[slot],
        np.array([spreadsheet_safe(point_table.point(each).name) for each in listed], object)[row],
        np.array(timing.metrics, object)[metric],
        block.rates[at] * factor,
        (scores.expected[at] * factor).astype(np.float32),
        scores.state[at],
        scores.score[at].astype(np.float32),
        scores.log_estimate[at].astype(np.float32),
    ]
    pd.DataFrame(dict(enumerate(columns))).to_csv(file, header=False, index=False, lineterminator="\n")
