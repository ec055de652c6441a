"""`--scores`: what the detector saw and thought in every slot, as CSV."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from anomaly.core.text import spreadsheet_safe
from anomaly.core.units import format_time
from anomaly.detect.block import Block
from anomaly.rates.points import SHOWN_AS
from anomaly.rates.roster import Roster
from anomaly.rates.timing import Timing
from anomaly.runtime.watcher import ScoreListener

COLUMNS = ("time", "point", "metric", "observed", "expected", "state", "score", "log_estimate")


@contextmanager
def scores_file(path: Path | None) -> Iterator[ScoreListener | None]:
    if path is None:
        yield None
        return
    with path.open("wb") as file:
        file.write(",".join(COLUMNS).encode() + b"\n")
        yield lambda timing, block, scores, roster: _write(file, timing, block, scores, roster)


def _write(file: BinaryIO, timing: Timing, block: Block, scores: Any, roster: Roster) -> None:
    """A row for each series that had data, unless both the rate and the expected rate were zero."""
    import pyarrow as pa
    import pyarrow.csv

    idle = (block.rates == 0) & ~(scores.expected > 0) & (timing.kind != "samples")
    at = slot, row, metric = np.nonzero(~np.isnan(block.rates) & ~idle)
    rows, row = np.unique(row, return_inverse=True)
    factor = np.array([SHOWN_AS[name][1] for name in timing.metrics])[metric]

    def text(values: list[str], which: np.ndarray) -> Any:
        return pa.array(values, pa.string()).take(which)

    def figures(values: np.ndarray) -> Any:
        return pa.array(values.astype(np.float32), mask=np.isnan(values))

    columns = [
        text([format_time(timing.grid.start_ns(each)) for each in block.slots], slot),
        text([spreadsheet_safe(roster.point(each).name) for each in rows], row),
        text(list(timing.metrics), metric),
        pa.array(block.rates[at] * factor),
        figures(scores.expected[at] * factor),
        figures(scores.state[at].astype(float)),
        figures(scores.score[at]),
        figures(scores.log_estimate[at]),
    ]
    pyarrow.csv.write_csv(pa.table(columns, COLUMNS), file, pyarrow.csv.WriteOptions(include_header=False))
