"""A few series over a whole run, at a resolution that halves whenever they outgrow their room."""

import numpy as np

from anomaly.core.state import State

STEPS = 1024
SERIES = 4


class RateTimeline:
    def __init__(self) -> None:
        self.first_slot: int | None = None
        self.slots_per_step = 1
        self._sum = np.zeros((STEPS, SERIES))
        self._count = np.zeros((STEPS, SERIES))
        self._peak = np.full((STEPS, SERIES), np.nan)

    def add(self, slots: np.ndarray, rates: np.ndarray) -> None:
        """`rates` is [slot, series], with up to SERIES of them."""
        if self.first_slot is None:
            self.first_slot = int(slots[0])
        while (slots[-1] - self.first_slot) // self.slots_per_step >= STEPS:
            self.slots_per_step *= 2
            for values, merge, nothing in (
                (self._sum, np.add, 0),
                (self._count, np.add, 0),
                (self._peak, np.fmax, np.nan),
            ):
                values[: STEPS // 2], values[STEPS // 2 :] = merge(values[::2], values[1::2]), nothing
        steps, width = (slots - self.first_slot) // self.slots_per_step, rates.shape[1]
        known = ~np.isnan(rates)
        np.add.at(self._sum[:, :width], steps, np.where(known, rates, 0))
        np.add.at(self._count[:, :width], steps, known)
        np.fmax.at(self._peak[:, :width], steps, rates)

    def mean_and_peak(self, series: int) -> tuple[np.ndarray, np.ndarray]:
        """NaN where there was no data."""
        used = np.flatnonzero(self._count.any(axis=1)).max(initial=-1) + 1
        count = self._count[:used, series]
        return self._sum[:used, series] / np.where(count, count, np.nan), self._peak[:used, series]

    def snapshot(self) -> State:
        values = [self._sum.copy(), self._count.copy(), self._peak.copy()]
        return {"first_slot": self.first_slot, "slots_per_step": self.slots_per_step, "values": values}

    def restore(self, state: State) -> None:
        self.first_slot, self.slots_per_step = state["first_slot"], state["slots_per_step"]
        self._sum, self._count, self._peak = (values.copy() for values in state["values"])
