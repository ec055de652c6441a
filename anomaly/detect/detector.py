"""The detector: blocks of rates in, alarms out."""

from typing import NamedTuple

import numpy as np

from anomaly.core.state import State
from anomaly.core.structs import as_bytes
from anomaly.detect.alarms.record import ALARM
from anomaly.detect.alarms.writing import ScoreRow
from anomaly.detect.baseline.seasons import DAYS, positions
from anomaly.detect.block import Block
from anomaly.detect.markov.windows import new_chain, new_window
from anomaly.detect.plan import make_plans
from anomaly.detect.scores import Scores, scores_from
from anomaly.detect.series import SlotContext, TotalSlot
from anomaly.detect.settings import DetectSettings
from anomaly.detect.store import PAGE, SeriesStore
from anomaly.detect.sweep import ALARMS_A_SLOT, SweepInputs, sweep
from anomaly.rates.points.metrics import BY_NAME
from anomaly.rates.time.grid import Grid

_SPARE_ALARMS = 256
_LONG_AGO = -(2**62)


class Variant(NamedTuple):
    """Departures from the method, for the tests and the ablation."""

    alternative: int | None = None  # see alarms/alternatives.py
    patterns: bool = True
    screen: bool = True


class Detector:
    """A row's alarms depend on its own past and on the total's, and not on how slots are cut into blocks."""

    def __init__(
        self, settings: DetectSettings, grid: Grid, metrics: tuple[str, ...], variant: Variant | None = None
    ) -> None:
        variant = variant or Variant()
        self._plans = make_plans(settings, grid, [BY_NAME[name] for name in metrics])
        self._plans["patterns"] = variant.patterns
        self._plans["screen"], self._alternative = variant.screen, variant.alternative
        self.solver_calls = 0
        self.solver_failures = 0  # windows for which it stopped early; its best figure so far was used
        self.learning_slots = int(self._plans["learning"][0])
        self.scores = Scores(*np.zeros((4, 0, 0, len(metrics))))
        self._timezone, self._grid, self._metrics = settings.timezone, grid, len(metrics)
        self._bins = int(self._plans["bins"][0])
        self._window, self._chain = new_window(), new_chain()
        self._roles = np.zeros(0, np.uint8)
        self._store = SeriesStore(DAYS * self._bins)

    def assign(self, rows: np.ndarray, roles: np.ndarray) -> None:
        """These rows now belong to new points."""
        rows = np.asarray(rows, np.int64)
        self._store.forget((rows[:, None] * self._metrics + np.arange(self._metrics)).ravel())
        self._grow(int(rows.max(initial=-1)) + 1)
        self._roles[rows] = roles

    def step(self, block: Block, scores: bool = False) -> np.ndarray:
        """ALARM records in order of slot, row, metric and kind. With `scores`, also sets `self.scores`."""
        block = Block(*map(np.ascontiguousarray, block, (np.int64, np.float64, bool)))
        slots, rows, metrics = block.rates.shape
        self._grow(rows)
        at = positions(block.slots, self._grid, self._timezone, self._bins)
        self._store.reached[np.floor(at).astype(np.int64) % len(self._store.reached)] = True
        context, totals = np.zeros(1, SlotContext.dtype), np.zeros((metrics, slots), TotalSlot.dtype)
        score_rows = np.zeros((slots if scores else 0, rows, metrics), ScoreRow.dtype)
        room = np.zeros(2 * ALARMS_A_SLOT * slots + _SPARE_ALARMS, ALARM)
        found, done = [as_bytes(room)[:0]], 0
        while done < rows * metrics:
            offset, page = done - done % PAGE, self._store.pages[done // PAGE]
            inputs = SweepInputs(
                self._plans, context, self._roles, offset, *page, at, totals, room, score_rows
            )
            done = sweep(inputs, block, done, self._window, self._chain, self._alternative)
            written = as_bytes(room)[: context["alarms"][0]]
            found.append(written.copy())
            written[:] = context["alarms"] = 0
        self.solver_calls += int(context["solved"][0])
        self.solver_failures += int(context["failures"][0])
        if scores:
            self.scores = scores_from(score_rows, block.rates)
        raw = np.concatenate(found)
        alarms = raw.view(ALARM)[:, 0]
        return raw[np.lexsort([alarms[key] for key in ("kind", "metric", "row", "slot")])].view(ALARM)[:, 0]

    def learning(self) -> np.ndarray:
        """By row: whether it has too little history to be judged by its own reference."""
        return self._store.slots_learned()[:: self._metrics] < self.learning_slots

    def resume(self) -> None:
        """Keep what was learned, for an input that may begin at any time."""
        for page in self._store.pages:
            page.series["last"] = _LONG_AGO

    def snapshot(self) -> State:
        solver = [self.solver_calls, self.solver_failures]
        return self._store.snapshot(self._metrics) | {"roles": self._roles.copy(), "solver": solver}

    def restore(self, state: State) -> None:
        self._store.restore(state, self._metrics)
        self._roles = state["roles"].copy()
        self.solver_calls, self.solver_failures = state["solver"]

    def _grow(self, rows: int) -> None:
        if rows > len(self._roles):
            self._roles = np.concatenate([self._roles, np.zeros(rows - len(self._roles), np.uint8)])
            self._store.grow(rows * self._metrics)
