"""The one false-alert budget that all automatically found points share."""

import math

import numpy as np

from anomaly.core.state import State
from anomaly.detect.settings import DetectSettings
from anomaly.rates.grid import Grid


class SharedBudget:
    def __init__(self, settings: DetectSettings, grid: Grid) -> None:
        self._period = max(1 / settings.false_alarms / grid.slot_seconds, 16)
        self._slots = 0
        self._points = 1

    @property
    def bar(self) -> float:
        return math.sqrt(1 + math.log(self._points) / math.log(self._period))

    def advance(self, slots: int, automatic_points: int) -> None:
        self._slots += int(slots)
        self._points = max(int(automatic_points), 1)

    def admits(self, alarms: np.ndarray) -> bool:
        return bool(alarms["score"].max() > self.bar)

    def note(self, alarms: np.ndarray) -> None:
        pass

    def snapshot(self) -> State:
        return {"slots": self._slots, "points": self._points}

    def restore(self, state: State) -> None:
        self._slots, self._points = state["slots"], state["points"]
