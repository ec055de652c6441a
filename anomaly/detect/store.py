"""The memory of all series, in pages, so that growing copies nothing and wastes little."""

from typing import NamedTuple

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.core.state import State
from anomaly.detect.series import SERIES

VERSION = 1  # of the layout of SERIES
PAGE = 1024  # series; under numpy's threshold for huge pages, so that what is never touched costs nothing


class Page(NamedTuple):
    series: np.ndarray  # SERIES[PAGE]
    weeks: np.ndarray  # float32[bins, PAGE]: by bin first, as a short input reaches only a few bins


class SeriesStore:
    def __init__(self, bins: int) -> None:
        self.count = 0
        self.pages: list[Page] = []
        self.reached = np.zeros(bins, bool)  # the bins that may have been written

    def grow(self, count: int) -> None:
        self.count = max(self.count, count)
        while len(self.pages) * PAGE < self.count:
            self.pages.append(Page(np.zeros(PAGE, SERIES), np.zeros((len(self.reached), PAGE), np.float32)))

    def forget(self, indices: np.ndarray) -> None:
        numbers, places = np.divmod(indices[indices < self.count], PAGE)
        for number in set(numbers.tolist()):
            page, own = self.pages[number], places[numbers == number]
            as_bytes(page.series)[own] = 0
            page.weeks[np.ix_(self.reached, own)] = 0

    def column(self, name: str) -> np.ndarray:
        """A copy of one field of every series."""
        parts = [page.series[name] for page in self.pages]
        return np.concatenate(parts)[: self.count] if parts else np.zeros(0, SERIES[name])

    def snapshot(self) -> State:
        series = np.empty((self.count, SERIES.itemsize), np.uint8)
        weeks = np.empty((np.count_nonzero(self.reached), self.count), np.float32)
        for page, span, used in self._spans():
            series[span], weeks[:, span] = as_bytes(page.series)[:used], page.weeks[self.reached, :used]
        return {"version": VERSION, "series": series, "reached": self.reached.copy(), "weeks": weeks}

    def restore(self, state: State) -> None:
        if state["version"] != VERSION or state["series"].shape[1] != SERIES.itemsize:
            raise AnomalyError("what was learned is in another release's format; it must be learned again")
        self.count, self.pages, self.reached = 0, [], state["reached"].copy()
        self.grow(len(state["series"]))
        for page, span, used in self._spans():
            as_bytes(page.series)[:used] = state["series"][span]
            page.weeks[self.reached, :used] = state["weeks"][:, span]

    def _spans(self) -> list[tuple[Page, slice, int]]:
        starts = zip(self.pages, range(0, self.count, PAGE), strict=True)
        return [(page, slice(start, start + PAGE), min(self.count - start, PAGE)) for page, start in starts]


def as_bytes(records: np.ndarray) -> np.ndarray:
    """numpy copies records field by field, and bytes many times faster."""
    return records.view(np.uint8).reshape(len(records), records.itemsize)
