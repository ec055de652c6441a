"""The tests that judge whole blocks of rates, beside the detector's own. A new one is one more of `TESTS`."""

from typing import Protocol

import numpy as np

from anomaly.core.state import State
from anomaly.detect.alarms.capacity import CapacityTest
from anomaly.detect.alarms.explain import explain_deviation
from anomaly.detect.alarms.explanation import Explanation
from anomaly.detect.block import Block
from anomaly.detect.settings import PointSettings
from anomaly.rates.points.table import PointTable
from anomaly.rates.time.grid import Grid
from anomaly.rates.time.timing import Timing


class AlarmTest(Protocol):
    def __init__(self, settings: PointSettings, timing: Timing) -> None: ...
    def assign(self, rows: np.ndarray, points: PointTable) -> None: ...  # the rows have new points, or none
    def step(self, block: Block) -> np.ndarray: ...  # ALARM records
    def snapshot(self) -> State: ...
    def restore(self, state: State) -> None: ...  # after `assign`
    @staticmethod
    def explain(alarm: np.void, grid: Grid) -> Explanation: ...


# State is stored under these names, and alarms hold a test's position from 1, so a new one goes last.
TESTS: dict[str, type[AlarmTest]] = {"capacity": CapacityTest}


def explain(alarm: np.void, grid: Grid) -> Explanation:
    return [explain_deviation, *(test.explain for test in TESTS.values())][alarm["test"]](alarm, grid)
