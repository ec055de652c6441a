"""Infers the sampling interval of rate series that arrive on a topic."""

from dataclasses import replace

import numpy as np

from anomaly.core.state import State
from anomaly.ingest.records import Batch, Samples
from anomaly.ingest.spacing import Spacing
from anomaly.ingest.topics.message import Message
from anomaly.runtime.service.step import Arrival

_SAMPLES_PER_SERIES = 8
_MOST_HELD = 1 << 20


class SampleStep:
    """Holds the first samples back until their step shows, and then puts it on every batch."""

    def __init__(self) -> None:
        self._grid: tuple[int, int] | None = None
        self._held: list[Arrival] = []
        self._names: dict[str, int] = {}
        self._count = 0

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def stamp(self, arrivals: list[Arrival]) -> list[Arrival]:
        if self._grid is not None:
            return [Arrival(k, Message(stamped(m.batch, self._grid), m.clock)) for k, m in arrivals]
        if not self._held and not any(map(_lacks_step, arrivals)):
            return arrivals
        self._held += arrivals
        for rows in self._samples(arrivals):
            self._count += rows.size
            for name in rows.names:
                self._names.setdefault(name, len(self._names))
        return (
            self.release() if self._count >= min(_SAMPLES_PER_SERIES * len(self._names), _MOST_HELD) else []
        )

    def release(self) -> list[Arrival]:
        parts = self._samples(self._held)
        start_ns = np.concatenate([rows.start_ns for rows in parts])
        point = np.concatenate(
            [np.array([self._names[name] for name in rows.names])[rows.point] for rows in parts]
        )
        spacing = Spacing()
        spacing.add(Samples(start_ns, point, np.zeros(len(point)), ()).take(start_ns.argsort(kind="stable")))
        self._grid, held, self._held, self._names = spacing.of_samples(), self._held, [], {}
        return self.stamp(held)

    def snapshot(self) -> State:
        return {"grid": self._grid}

    def restore(self, state: State) -> None:
        self._grid = state["grid"] and tuple(state["grid"])

    @staticmethod
    def _samples(arrivals: list[Arrival]) -> list[Samples]:
        every = (arrival.message.batch.rows for arrival in arrivals)
        return [rows for rows in every if isinstance(rows, Samples) and rows.size]


def stamped(batch: Batch, grid: tuple[int, int]) -> Batch:
    """With this step and phase, if it holds rate samples that do not state theirs."""
    if batch.kind != "samples" or batch.step_ns:
        return batch
    return replace(batch, step_ns=grid[0], phase_ns=grid[1])


def _lacks_step(arrival: Arrival) -> bool:
    batch = arrival.message.batch
    return batch.kind == "samples" and batch.rows.size > 0 and not batch.step_ns
