"""The one false-alert budget that all automatically found points share.

Each of them raises alarms as if it had the budget to itself, and only those whose score clears a common bar
become alerts. The bar is what so many points would need if their noise were Gaussian, or more if the alarms
that they have really raised call for it, extrapolated as a series' own limits are (limits.py).
"""

import math

import numpy as np

from anomaly.core.state import State
from anomaly.detect.alarms.record import PATTERN
from anomaly.detect.calibration.limits import LEAST_RANK, PEAKS
from anomaly.detect.plan import SEVERE, anchor_slots, period_slots
from anomaly.detect.settings import DetectSettings
from anomaly.rates.time.grid import Grid

_LEAST_PATTERN_BAR = 2.5  # few hosts are anything like a stationary chain
_PATTERN_MARGIN = 1.25
HIGHEST_BAR = 4.0  # however many attacks a network suffers, they do not become ordinary


class SharedBudget:
    def __init__(self, settings: DetectSettings, grid: Grid) -> None:
        self._period = period_slots(settings, grid)
        self._anchor = anchor_slots(self._period)
        self._points = 1
        self._slots = 0  # that the peaks were drawn from
        # The highest scores, descending: of surges and drops, and apart from them of patterns.
        self._peaks: list[list[float]] = [[], []]

    def bar(self, pattern: bool = False) -> float:
        """The score that an alarm must exceed."""
        peaks = self._peaks[pattern]
        if pattern:  # their tail is too long to extrapolate along, so one must outdo all of the last period
            return max(_LEAST_PATTERN_BAR, _PATTERN_MARGIN * max(peaks, default=0.0))
        rarity = math.log(self._period * self._points)
        bar, rank = math.sqrt(rarity / math.log(self._period)), max(self._slots // self._anchor, LEAST_RANK)
        if len(peaks) >= rank:
            usual = math.log(max(self._slots * self._points / rank, math.e))
            bar = max(bar, peaks[rank - 1] * max(rarity / usual, 1.0))
        return min(bar, HIGHEST_BAR)

    def advance(self, slots: int, automatic_points: int) -> None:
        self._points = max(int(automatic_points), 1)
        self._slots += int(slots)
        while self._slots >= PEAKS * self._anchor:
            self._slots -= PEAKS * self._anchor // 2
            self._peaks = [peaks[1::2] for peaks in self._peaks]

    def admits(self, alarms: np.ndarray) -> bool:
        """Whether one point's alarms in one slot are worth an alert."""
        return any(score > self.bar(pattern) for pattern, score in _highest(alarms).items())

    def note(self, alarms: np.ndarray) -> None:
        """Count an incident that has ended, by its strongest alarms. A severe one is taken for an attack."""
        for pattern, score in _highest(alarms).items():
            if pattern or score <= SEVERE * self.bar(pattern):
                self._peaks[pattern] = sorted([*self._peaks[pattern], score], reverse=True)[:PEAKS]

    def snapshot(self) -> State:
        return {"points": self._points, "slots": self._slots, "peaks": [list(peaks) for peaks in self._peaks]}

    def restore(self, state: State) -> None:
        self._points, self._slots = state["points"], state["slots"]
        self._peaks = [list(peaks) for peaks in state["peaks"]]


def _highest(alarms: np.ndarray) -> dict[bool, float]:
    """By whether they are patterns."""
    highest: dict[bool, float] = {}
    for kind, score in zip(alarms["kind"].tolist(), alarms["score"].tolist(), strict=True):
        highest[kind == PATTERN] = max(score, highest.get(kind == PATTERN, 0.0))
    return highest
