"""Writes each host's thresholds to the history now and then, so the console can say why no alert came."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from anomaly.rates.points.metrics import COUNTED
from anomaly.rates.points.point import Role
from anomaly.runtime.watcher import Watcher

if TYPE_CHECKING:
    from anomaly.history.recorder import Recorder


def threshold_keeper(recorder: "Recorder", bar: Callable[[], float]) -> Callable[[Watcher, int], None]:
    def keep(watcher: Watcher, slot: int) -> None:
        points = watcher.point_table.rows
        rows = np.flatnonzero(np.isin(points["tag"], (Role.TOTAL, Role.TO_HOST, Role.FROM_HOST)))
        columns = {
            "start_ns": np.full(len(rows), watcher.timing.grid.end_ns(slot)),
            "slot_seconds": np.full(len(rows), watcher.timing.grid.slot_seconds, np.float32),
            "is_source": points["tag"][rows] == Role.FROM_HOST,
            "high": points["high"][rows],
            "low": points["low"][rows],
        }
        for name, rates in watcher.detector.thresholds(slot, bar())._asdict().items():
            for k, metric in enumerate(COUNTED):
                columns[f"{metric.name}_{name}"] = rates[rows, k].astype(np.float32)
        recorder.add_scores(columns)

    return keep
