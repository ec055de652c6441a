"""Rate series as cells: each series is a named point, keyed by a digest of its name."""

from collections import Counter

import numpy as np

from anomaly.core.state import State
from anomaly.ingest.records import Samples
from anomaly.rates.sums.cells import BEGUN, CELL, LEDGER, NAMED, ROLE_BITS, digest
from anomaly.rates.sums.slots import Slots, no_slots

MAX_SERIES = 250_000
OVER_CAP = f"samples of series beyond the first {MAX_SERIES:,}"


class SeriesNames:
    def __init__(self) -> None:
        self.labels: dict[tuple[int, int], str] = {}
        self._keys: dict[str, tuple[int, int]] = {}
        self._last_names: tuple[str, ...] | None = None
        self._last_keys = np.zeros((0, 2), np.uint64)

    def as_slots(self, samples: Samples, slots: np.ndarray, dropped: Counter[str]) -> Slots:
        """A cell for each sample and a ledger for each slot, for `OpenSlots.absorb` to add up."""
        if samples.names is not self._last_names:
            self._last_names = samples.names
            self._last_keys = np.array([self.key(name) for name in samples.names], np.uint64).reshape(-1, 2)
        keys = self._last_keys[samples.point]
        known = keys.any(axis=1)
        if not known.all():
            dropped[OVER_CAP] += int((~known).sum())
        distinct, counts = np.unique(slots[known], return_counts=True)
        cells = np.zeros(len(distinct) + counts.sum(), CELL)
        ledgers, values = cells[: len(distinct)], cells[len(distinct) :]
        ledgers["tag"], ledgers["weight"] = distinct << ROLE_BITS | LEDGER, BEGUN * counts
        values["tag"], values["weight"] = slots[known] << ROLE_BITS | NAMED, 1
        values["high"], values["low"] = keys[known].T
        values["sums"][:, 0] = samples.value[known]
        return no_slots()._replace(cells=cells)

    def key(self, name: str) -> tuple[int, int]:
        """(0, 0) for a series over the cap."""
        if name not in self._keys and len(self._keys) < MAX_SERIES:
            self._keys[name] = digest(name)
            self.labels[self._keys[name]] = name
        return self._keys.get(name, (0, 0))

    def snapshot(self) -> State:
        return {"names": list(self._keys)}

    def restore(self, state: State) -> None:
        for name in state["names"]:
            self.key(name)
