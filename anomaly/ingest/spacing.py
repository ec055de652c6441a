"""The grid that an input's times lie on, if any."""

import numpy as np

from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Records, Samples

_KEPT = 1 << 16  # times and gaps kept as a sample of the whole input
_JITTER = 0.2  # a gap this close to the usual one is the same step, measured by an unsteady poller
_NEARLY_ALL = 0.99
_LEAST_FLOW_GAPS = 3  # any two times lie on some grid


class Spacing:
    """Shown each sorted run of the input, it then gives the step and phase of the whole."""

    def __init__(self) -> None:
        self._gaps = _Thinned()
        self._starts = _Thinned()
        self._durations = _Thinned()

    def add(self, rows: Records | Samples) -> None:
        self._starts.add(rows.start_ns)
        if isinstance(rows, Samples):
            by_point = np.argsort(rows.point, kind="stable")
            gaps = np.diff(rows.start_ns[by_point])[np.diff(rows.point[by_point]) == 0]
        else:
            gaps = np.diff(rows.start_ns)
            self._durations.add(rows.end_ns - rows.start_ns)
        self._gaps.add(gaps[gaps > 0])

    def of_samples(self) -> tuple[int, int]:
        """The usual gap between a point's samples, and their usual offset."""
        gaps = self._gaps.values
        if not gaps.size:
            return 0, 0
        step, share = _commonest(gaps)
        if share < 0.5 and _commonest(self._starts.values % step)[1] < 0.9:
            middle = np.sort(gaps)[(gaps.size - 1) // 2]
            step = _rounded(float(gaps[np.abs(gaps - middle) <= _JITTER * middle].mean()))
        return step, _usual_offset(self._starts.values, step)

    def of_flows(self) -> tuple[int, int]:
        """Only for instants or equal bins on a grid coarser than the seconds that many logs round to."""
        if self._gaps.values.size < _LEAST_FLOW_GAPS:
            return 0, 0
        step, _ = _commonest(self._gaps.values)
        phase, on_grid = _commonest(self._starts.values % step)
        if on_grid < _NEARLY_ALL:  # sparse rows seldom fill neighbouring bins
            step = int(np.gcd.reduce(self._gaps.values))
            phase, on_grid = _commonest(self._starts.values % step)
        duration, alike = _commonest(self._durations.values)
        binned = duration == 0 or step - SECOND_NS <= duration <= step
        return (step, phase) if step > SECOND_NS and binned and min(on_grid, alike) >= _NEARLY_ALL else (0, 0)


class _Thinned:
    """A uniform sample of bounded size, the same on every run."""

    def __init__(self) -> None:
        self.values = np.zeros(0, np.int64)
        self._share = 1.0
        self._random = np.random.default_rng(0)

    def add(self, values: np.ndarray) -> None:
        self.values = np.concatenate([self.values, self._draw(values, self._share)])
        while self.values.size > _KEPT:
            self.values = self._draw(self.values, 0.5)
            self._share /= 2

    def _draw(self, values: np.ndarray, share: float) -> np.ndarray:
        if share == 1 or not values.size:
            return values
        return values[self._random.integers(values.size, size=round(values.size * share))]


def _commonest(values: np.ndarray) -> tuple[int, float]:
    """The commonest value (the least, in a tie) and its share."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()]), counts.max() / values.size


def _rounded(step_ns: float) -> int:
    """
    >>> _rounded(299.7e9) / 1e9, _rounded(10.02e9) / 1e9
    (300.0, 10.0)
    """
    for unit in (3600 * SECOND_NS, 60 * SECOND_NS, SECOND_NS):
        whole = round(step_ns / unit) * unit
        if abs(whole - step_ns) < 0.02 * step_ns:
            return whole
    return max(int(float(f"{step_ns:.2g}")), 1)


def _usual_offset(starts: np.ndarray, step: int) -> int:
    offsets = starts % step
    phase, share = _commonest(offsets)
    if share >= 0.25:
        return phase
    # Jittered offsets wrap around the step, so their centre is the direction of their mean on a circle.
    centre = np.angle(np.exp(2j * np.pi * offsets / step).mean()) / (2 * np.pi) * step
    unit = SECOND_NS if step >= 10 * SECOND_NS else 1
    return round(centre / unit) * unit % step
