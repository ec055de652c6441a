"""The detector: blocks of rates in, alarms out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anomaly.core.state import State
from anomaly.core.structs import as_bytes
from anomaly.detect.alarms.bands import find_bands
from anomaly.detect.alarms.record import ALARM
from anomaly.detect.alarms.reference import new_reference
from anomaly.detect.alarms.writing import ScoreRow
from anomaly.detect.baseline.seasons import DAYS, positions
from anomaly.detect.block import Block
from anomaly.detect.markov.windows import new_chain, new_window
from anomaly.detect.plan import make_plans
from anomaly.detect.scores import Scores, scores_from
from anomaly.detect.series import RING, SlotContext, TotalSlot
from anomaly.detect.settings import DetectSettings
from anomaly.detect.store import PAGE, SeriesStore
from anomaly.detect.sweep import ALARMS_A_SLOT, SweepInputs, SweptBlock, sweep
from anomaly.detect.thresholds import Thresholds, thresholds_from
from anomaly.rates.points.metrics import BY_NAME
from anomaly.rates.points.point import Role
from anomaly.rates.time.grid import Grid

_SPARE_ALARMS = 256
_LONG_AGO = -(2**62)


class Variant(NamedTuple):
    """Departures from the method, for the tests and the ablation."""

    alternative: int | None = None  # see alarms/alternatives.py
    patterns: bool = True
    screen: bool = True
    reference: bool = True


class Detector:
    """A row's alarms depend on its own past and on the total's, and not on how slots are cut into blocks."""

    def __init__(
        self,
        settings: DetectSettings,
        grid: Grid,
        metrics: tuple[str, ...],
        variant: Variant | None = None,
        *,
        hides_transfers: bool = False,
        other_budgets: Sequence[float] = (),
    ) -> None:
        """`set_budget` gives a row one of the `other_budgets`, which are false alarms a second."""
        variant = variant or Variant()
        self._rates = [settings.false_alarms, *other_budgets]
        budgets = [settings.model_copy(update={"false_alarms": rate}) for rate in self._rates]
        self._plans = np.array(
            [make_plans(each, grid, [BY_NAME[name] for name in metrics]) for each in budgets]
        )
        self._hides_transfers = hides_transfers
        self.awake = np.zeros(
            0, bool
        )  # by row; the others need not be in a block in which they have no traffic
        self._budgets = np.zeros(0, np.int32)
        self._plans["patterns"], self._plans["reference"] = variant.patterns, variant.reference
        self.may_fall_until = _LONG_AGO  # before this slot a fall is taken for the new level
        self._plans["screen"], self._alternative = variant.screen, variant.alternative
        self.solver_calls = 0
        self.solver_failures = 0  # windows for which it stopped early; its best figure so far was used
        self.learning_slots = int(self._plans["learning"][0, 0])
        self.scores = Scores(*np.zeros((4, 0, 0, len(metrics))))
        self._timezone, self._grid, self._metrics = settings.timezone, grid, len(metrics)
        self._bins = int(self._plans["bins"][0, 0])
        self._window, self._chain, self._reference = new_window(), new_chain(), new_reference()
        self._roles, self._room = np.zeros(0, np.uint8), np.zeros(0, ALARM)
        self._store = SeriesStore(DAYS * self._bins)

    def assign(self, rows: np.ndarray, roles: np.ndarray) -> None:
        """These rows now belong to new points."""
        rows = np.asarray(rows, np.int64)
        self._store.forget((rows[:, None] * self._metrics + np.arange(self._metrics)).ravel())
        self._grow(int(rows.max(initial=-1)) + 1)
        self._roles[rows], self._budgets[rows], self.awake[rows] = roles, 0, True

    def set_budget(self, row: int, false_alarms: float) -> None:
        self._budgets[row] = self._rates.index(false_alarms)

    def step(self, block: Block, scores: bool = False) -> np.ndarray:
        """ALARM records in order of slot, row, metric and kind. With `scores`, also sets `self.scores`."""
        slots, rows, metrics = block.rates.shape
        listed = np.arange(rows) if block.rows is None else block.rows
        sampling = np.zeros((slots, rows)) if block.sampling is None else block.sampling
        types = np.int64, np.float64, bool, np.int64, np.float32
        swept = SweptBlock(*map(np.ascontiguousarray, (*block[:3], listed, sampling), types))
        self._grow(int(listed[-1]) + 1 if rows else 0)
        at = positions(block.slots, self._grid, self._timezone, self._bins)
        self._store.reached[np.floor(at).astype(np.int64) % len(self._store.reached)] = True
        context, totals = np.zeros(1, SlotContext.dtype), np.zeros((metrics, slots), TotalSlot.dtype)
        score_rows = np.zeros((slots if scores else 0, rows, metrics), ScoreRow.dtype)
        if len(self._room) < (needed := 2 * ALARMS_A_SLOT * slots + _SPARE_ALARMS):
            self._room = np.zeros(needed, ALARM)
        room = self._room
        found, done = [as_bytes(room)[:0]], 0
        while done < rows * metrics:
            number = (int(listed[done // metrics]) * metrics + done % metrics) // PAGE
            inputs = SweepInputs(
                self._plans,
                self._budgets,
                self._hides_transfers,
                self.may_fall_until,
                self.awake,
                context,
                self._roles,
                number * PAGE,
                self._store.pages[number].series,
                self._store.pages[number].weeks,
                at,
                self._reference,
                totals,
                room,
                score_rows,
            )
            done = sweep(inputs, swept, done, self._window, self._chain, self._alternative)
            if not context["alarms"][0]:
                continue
            written = as_bytes(room)[: context["alarms"][0]]
            found.append(written.copy())
            written[:] = context["alarms"] = 0
        self.solver_calls += int(context["solved"][0])
        self.solver_failures += int(context["failures"][0])
        if scores:
            self.scores = scores_from(score_rows, block.rates)
        if len(found) == 1:
            return room[:0].copy()
        raw = np.concatenate(found)
        alarms = raw.view(ALARM)[:, 0]
        return raw[np.lexsort([alarms[key] for key in ("kind", "metric", "row", "slot")])].view(ALARM)[:, 0]

    def learning(self, slot: int | None = None) -> np.ndarray:
        """By row: whether it has too little history, by `slot`, to be judged by its own reference."""
        return self._store.slots_learned(slot)[:: self._metrics] < self.learning_slots

    def has_learned_total(self) -> bool:
        return bool(self._store.pages[0].series[0]["baseline"]["learned"] >= self.learning_slots)

    def bands(self, slot: int) -> np.ndarray:
        """[row, metric, 2]: the root of the expected rate, and the limit for one slot; NaN while learning."""
        bands = np.empty((len(self._roles), self._metrics, 2))
        for number, page in enumerate(self._store.pages):
            own = bands.reshape(-1, 2)[number * PAGE : (number + 1) * PAGE]
            find_bands(page.series, slot, self.learning_slots, own)
        return bands

    def thresholds(self, slot: int, bar: float) -> Thresholds:
        found = thresholds_from(self.bands(slot), self._plans[0], self._roles >= Role.TO_HOST, bar)
        return found if self._hides_transfers else found._replace(established=found.shared)

    def latest(self, row: int) -> list[tuple[float, float]]:
        """By metric, the observed and the expected rate of the row's last slot."""
        places = (divmod(row * self._metrics + metric, PAGE) for metric in range(self._metrics))
        every = (self._store.pages[page].series[place] for page, place in places)
        return [
            (each["observed"][each["last"] & RING], each["expected"][each["last"] & RING]) for each in every
        ]

    def resume(self) -> None:
        """Keep what was learned, for an input that may begin at any time."""
        for page in self._store.pages:
            page.series["last"], page.series["asleep"] = _LONG_AGO, False
        self.awake[:] = True

    def snapshot(self) -> State:
        solver = [self.solver_calls, self.solver_failures]
        return self._store.snapshot(self._metrics) | {"roles": self._roles.copy(), "solver": solver}

    def restore(self, state: State) -> None:
        self._store.restore(state, self._metrics)
        self._roles = state["roles"].copy()
        self.awake, self._budgets = np.ones(len(self._roles), bool), np.zeros(len(self._roles), np.int32)
        self.solver_calls, self.solver_failures = state["solver"]

    def _grow(self, rows: int) -> None:
        if rows > len(self._roles):
            more = (0, rows - len(self._roles))
            self._roles, self._budgets = np.pad(self._roles, more), np.pad(self._budgets, more)
            self.awake = np.pad(self.awake, more)
            self._store.grow(rows * self._metrics)
