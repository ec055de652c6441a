"""The test for real links: which points have one. The values of a rate series are taken as bit/s."""

import numpy as np

from anomaly.detect.alarms.explanation import Explanation
from anomaly.detect.capacity.detector import CapacityDetector, explain_capacity
from anomaly.detect.settings import PointSettings
from anomaly.rates.points.metrics import BYTES
from anomaly.rates.points.point import Role
from anomaly.rates.points.table import PointTable
from anomaly.rates.time.grid import Grid
from anomaly.rates.time.timing import Timing


class CapacityTest(CapacityDetector):
    def __init__(self, settings: PointSettings, timing: Timing) -> None:
        super().__init__(timing.grid)
        self._named = {point.name: point.link for point in settings.points if point.link}
        self._default, self._counted = settings.link, timing.kind != "samples"

    def assign(self, rows: np.ndarray, points: PointTable) -> None:
        self.forget(rows)
        for row in np.intersect1d(rows, points.fixed_rows()) if self._named or self._default else ():
            point = points.point(row)
            default = None if self._counted and point.role == Role.NAMED else self._default
            if link := self._named.get(point.name, default):
                self.watch(row, link, BYTES, 1.0 if self._counted else 1 / 8)

    @staticmethod
    def explain(alarm: np.void, grid: Grid) -> Explanation:
        return explain_capacity(alarm, grid)
