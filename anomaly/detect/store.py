"""The memory of all series, in pages, so that growing copies nothing and wastes little."""

from typing import NamedTuple

import numpy as np

from anomaly.core.state import State, conform
from anomaly.core.structs import as_bytes
from anomaly.detect.series import SeriesState

PAGE = 1024  # series; under numpy's threshold for huge pages, so that what is never touched costs nothing


class Page(NamedTuple):
    series: np.ndarray  # SeriesState[PAGE]
    weeks: np.ndarray  # float32[bins, PAGE]: by bin first, as a short input reaches only a few bins


class SeriesStore:
    def __init__(self, bins: int) -> None:
        self.count = 0
        self.pages: list[Page] = []
        self.reached = np.zeros(bins, bool)  # the bins that may have been written

    def grow(self, count: int) -> None:
        self.count = max(self.count, count)
        while len(self.pages) * PAGE < self.count:
            self.pages.append(
                Page(np.zeros(PAGE, SeriesState.dtype), np.zeros((len(self.reached), PAGE), np.float32))
            )

    def forget(self, indices: np.ndarray) -> None:
        numbers, places = np.divmod(indices[indices < self.count], PAGE)
        for number in set(numbers.tolist()):
            page, own = self.pages[number], places[numbers == number]
            as_bytes(page.series)[own] = 0
            page.weeks[np.ix_(self.reached, own)] = 0

    def slots_learned(self, slot: int | None) -> np.ndarray:
        """With `slot`, also those that sleeping series have yet to catch up on."""
        parts = [
            series["baseline"]["learned"]
            + (0 if slot is None else series["asleep"] * (slot - series["last"]))
            for series, _ in self.pages
        ]
        return np.concatenate(parts)[: self.count] if parts else np.zeros(0, np.int64)

    def snapshot(self, metrics: int) -> State:
        series = np.empty(self.count, SeriesState.dtype)
        weeks = np.empty((np.count_nonzero(self.reached), self.count), np.float32)
        for page, span, used in self._spans():
            as_bytes(series)[span], weeks[:, span] = (
                as_bytes(page.series)[:used],
                page.weeks[self.reached, :used],
            )
        return {"metrics": metrics, "series": series, "reached": self.reached.copy(), "weeks": weeks}

    def restore(self, state: State, metrics: int) -> None:
        """The series of a metric that was not counted then are new."""
        series, weeks = as_bytes(conform(state["series"], SeriesState.dtype)), state["weeks"]
        if added := metrics - state["metrics"]:
            ends = np.arange(0, len(series), state["metrics"]).repeat(added) + state["metrics"]
            series, weeks = np.insert(series, ends, 0, axis=0), np.insert(weeks, ends, 0, axis=1)
        self.count, self.pages, self.reached = 0, [], state["reached"].copy()
        self.grow(len(series))
        for page, span, used in self._spans():
            as_bytes(page.series)[:used] = series[span]
            page.weeks[self.reached, :used] = weeks[:, span]

    def _spans(self) -> list[tuple[Page, slice, int]]:
        starts = zip(self.pages, range(0, self.count, PAGE), strict=True)
        return [(page, slice(start, start + PAGE), min(self.count - start, PAGE)) for page, start in starts]
