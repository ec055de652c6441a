"""The detector: blocks of rates in, alarms out."""

from typing import NamedTuple

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.core.state import State
from anomaly.detect.alarm import ALARM
from anomaly.detect.block import Block
from anomaly.detect.memory import SERIES
from anomaly.detect.plan import make_plan
from anomaly.detect.queue import new_chain, new_window
from anomaly.detect.records import GLIMPSE
from anomaly.detect.scores import Scores, scores_from
from anomaly.detect.seasons import DAYS, positions
from anomaly.detect.settings import DetectSettings
from anomaly.detect.sweep import ALARMS_A_SLOT, Desk, sweep
from anomaly.detect.verdicts import CASE, TOTAL
from anomaly.rates.grid import Grid

STATE_VERSION = 1  # of the layout of SERIES, too
_LONG_AGO = -(2**62)


class Variant(NamedTuple):
    """Departures from the method, for the tests and the ablation."""

    rival: int | None = None  # see rivals.py
    patterns: bool = True
    screen: bool = True


class Detector:
    """A row's alarms depend on its own past and on the total's, and not on how slots are cut into blocks."""

    def __init__(
        self, settings: DetectSettings, grid: Grid, metrics: tuple[str, ...], variant: Variant | None = None
    ) -> None:
        variant = variant or Variant()
        self._plan = make_plan(settings, grid, metrics)
        self._plan["patterns"] = variant.patterns
        self._plan["screen"], self._rival = variant.screen, variant.rival
        self.solver_calls = 0
        self.solver_failures = 0  # windows for which it stopped early; its best figure so far was used
        self.learning_slots = int(self._plan["learning"][0])
        self.scores = Scores(*np.zeros((4, 0, 0, len(metrics))))
        self._timezone, self._grid, self._metrics = settings.timezone, grid, len(metrics)
        self._bins = int(self._plan["bins"][0])
        self._window, self._chain = new_window(), new_chain()
        self._rows = 0
        self._roles = np.zeros(0, np.uint8)
        self._series = np.zeros(0, SERIES)
        # By bin first, so that the pages of bins that the input has not reached are never touched.
        self._weeks = np.zeros((DAYS * self._bins, 0), np.float32)
        self._reached = np.zeros(len(self._weeks), bool)

    def assign(self, rows: np.ndarray, roles: np.ndarray) -> None:
        """These rows now belong to new points."""
        rows = np.asarray(rows, np.int64)
        used = self._indices(rows[rows < self._rows])
        self._grow(int(rows.max(initial=-1)) + 1)
        self._roles[rows] = roles
        _as_bytes(self._series)[used] = 0
        self._weeks[np.ix_(self._reached, used)] = 0

    def step(self, block: Block, scores: bool = False) -> np.ndarray:
        """ALARM records in order of slot, row, metric and kind."""
        block = Block(*map(np.ascontiguousarray, block, (np.int64, np.float64, bool)))
        slots, rows, metrics = block.rates.shape
        self._grow(rows)
        at = positions(block.slots, self._grid, self._timezone, self._bins)
        self._reached[np.floor(at).astype(np.int64) % len(self._reached)] = True
        case, totals = np.zeros(1, CASE), np.zeros((metrics, slots), TOTAL)
        glimpses = np.zeros((slots if scores else 0, rows, metrics), GLIMPSE)
        found, done = [], 0
        while not found or done < rows * metrics:
            alarms = np.zeros(2 * ALARMS_A_SLOT * slots + 64 * len(found), ALARM)
            desk = Desk(
                self._plan, case, self._roles, self._series, self._weeks, at, totals, alarms, glimpses
            )
            case["alarms"] = 0
            done = sweep(desk, block, done, self._window, self._chain, self._rival)
            found.append(_as_bytes(alarms)[: case["alarms"][0]])
        self.solver_calls += int(case["solved"][0])
        self.solver_failures += int(case["failures"][0])
        if scores:
            self.scores = scores_from(glimpses, block.rates)
        raw = np.concatenate(found)
        alarms = raw.view(ALARM)[:, 0]
        return raw[np.lexsort([alarms[key] for key in ("kind", "metric", "row", "slot")])].view(ALARM)[:, 0]

    def learning(self) -> np.ndarray:
        """By row: whether it has too little history to be judged by its own reference."""
        return self._series["learned"][: self._rows * self._metrics : self._metrics] < self.learning_slots

    def resume(self) -> None:
        """Keep what was learned, for an input that may begin at any time."""
        self._series["last"] = _LONG_AGO

    def snapshot(self) -> State:
        count = self._rows * self._metrics
        return {
            "version": STATE_VERSION,
            "roles": self._roles[: self._rows].copy(),
            "series": _as_bytes(self._series)[:count].copy(),
            "reached": self._reached.copy(),
            "weeks": self._weeks[self._reached, :count],
            "solver": [self.solver_calls, self.solver_failures],
        }

    def restore(self, state: State) -> None:
        if state["version"] != STATE_VERSION or state["series"].shape[1] != SERIES.itemsize:
            raise AnomalyError("what was learned is in another release's format; it must be learned again")
        self._rows, self._roles = len(state["roles"]), state["roles"].copy()
        self._series = state["series"].copy().view(SERIES)[:, 0]
        self._reached = state["reached"].copy()
        self._weeks = np.zeros((len(self._reached), len(self._series)), np.float32)
        self._weeks[self._reached] = state["weeks"]
        self.solver_calls, self.solver_failures = state["solver"]

    def _indices(self, rows: np.ndarray) -> np.ndarray:
        return (rows[:, None] * self._metrics + np.arange(self._metrics)).ravel()

    def _grow(self, rows: int) -> None:
        if rows > len(self._roles):
            capacity, count = max(rows, 2 * len(self._roles)), self._rows * self._metrics
            series = np.zeros(capacity * self._metrics, SERIES)
            weeks = np.zeros((len(self._weeks), len(series)), np.float32)
            _as_bytes(series)[:count] = _as_bytes(self._series)[:count]
            weeks[self._reached, :count] = self._weeks[self._reached, :count]
            self._roles = np.pad(self._roles, (0, capacity - len(self._roles)))
            self._series, self._weeks = series, weeks
        self._rows = max(self._rows, rows)


def _as_bytes(records: np.ndarray) -> np.ndarray:
    """numpy copies records field by field, and bytes many times faster."""
    return records.view(np.uint8).reshape(len(records), records.itemsize)
