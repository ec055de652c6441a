"""Wall-clock times to UTC, across changes of daylight saving."""

from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from anomaly.core.units import SECOND_NS

_QUARTER_NS = 900 * SECOND_NS  # every zone changes its clocks on a quarter of an hour
_NEAR = 12  # quarters either side of a repeated hour in which the order of rows is followed


class LocalTime:
    """When clocks go back an hour is written twice, and only the order of rows tells the two apart."""

    def __init__(self, zone: str, follows_order: bool) -> None:
        self.is_needed = zone != "UTC"
        self._zone = zone
        self._follows_order = follows_order
        self._trails: dict[tuple[str, int], tuple[int, int]] = {}  # the last time, and the step to it

    def forget(self) -> None:
        self._trails.clear()

    def to_utc(self, wall_ns: np.ndarray, name: str, points: np.ndarray | None) -> tuple[np.ndarray, ...]:
        """The times in UTC, each one's first reading, and how much later its second reading is.

        The last is positive in a repeated hour, and negative in one that the clocks skipped.
        """
        quarters, index = np.unique(wall_ns // _QUARTER_NS, return_inverse=True)
        offsets = np.array([_offsets(self._zone, quarter) for quarter in quarters.tolist()], np.int64)
        first, second, near = offsets.reshape(-1, 3)[index].T
        times, shifts = wall_ns - first, first - second
        if self._follows_order:
            for row in np.flatnonzero(near).tolist():
                trail = (name, 0 if points is None else int(points[row]))
                times[row] = self._next(trail, int(times[row]), int(shifts[row]), points is not None)
        return times, wall_ns - first, shifts

    def _next(self, trail: tuple[str, int], time: int, shift: int, regular: bool) -> int:
        """The reading nearer to where the rows before it lead."""
        last, step = self._trails.get(trail, (time, 0))
        if abs(time - last) > 2 * _NEAR * _QUARTER_NS:
            last, step = time, 0
        due = last + step if regular else last
        if shift > 0 and abs(time + shift - due) < abs(time - due):
            time += shift
        self._trails[trail] = time, (time - last) or step
        return time


@lru_cache(maxsize=4096)
def _offsets(zone: str, quarter: int) -> tuple[int, int, bool]:
    """The offsets of a wall time's first and second reading, and whether clocks go back near it."""

    def offset(quarter: int, fold: int = 0) -> int:
        wall = datetime(1970, 1, 1) + timedelta(minutes=15 * quarter)
        ahead = ZoneInfo(zone).utcoffset(wall.replace(fold=fold)) or timedelta()
        return int(ahead.total_seconds()) * SECOND_NS

    return offset(quarter), offset(quarter, 1), offset(quarter - _NEAR) > offset(quarter + _NEAR)
