"""Clocks that go from 12:59 to 1:00 with no AM or PM."""

import numpy as np

from anomaly.core.units import DAY_NS, SECOND_NS

_HOUR_NS = 3600 * SECOND_NS
_HALF_DAY_NS = DAY_NS // 2
_NEAR_NS = _HOUR_NS


class TwelveHourClock:
    """In a file whose hours are all 1 to 12, a step back of twelve hours is the afternoon."""

    def __init__(self) -> None:
        self._is_possible = True
        self._last: dict[str, tuple[int, int]] = {}  # by column: its last time as written, and its shift

    def shifts(self, name: str, wall_ns: np.ndarray) -> np.ndarray | None:
        """What to add to each of a column's times, if anything."""
        if not self._is_possible or not len(wall_ns):
            return None
        hours = wall_ns % DAY_NS // _HOUR_NS
        if hours.min() == 0 or hours.max() > 12:
            self._is_possible = False
            return None
        last_ns, shift = self._last.get(name, (wall_ns[0], 0))
        steps = np.diff(wall_ns, prepend=last_ns)
        turns = np.rint(steps / _HALF_DAY_NS).astype(np.int64)
        turns *= np.abs(steps - turns * _HALF_DAY_NS) < _NEAR_NS
        earlier = np.append(last_ns % DAY_NS // _HOUR_NS, hours[:-1])
        turns *= (hours == 12) != (earlier == 12)  # only as the clock passes 12:00 or 1:00
        shifts = np.zeros(len(steps), np.int64)
        for row, stop in zip(changes := np.flatnonzero(turns), [*changes[1:], None], strict=False):
            shifts[row:stop] = 1 + row
        table = np.zeros(len(steps) + 1, np.int64)
        table[0] = shift
        for at in changes.tolist():
            shift = table[1 + at] = _allowed(shift - int(turns[at]), int(hours[at]))
        self._last[name] = int(wall_ns[-1]), shift
        return table[shifts] * _HALF_DAY_NS if table.any() else None


def _allowed(shift: int, hour: int) -> int:
    """12:30 may be half a day earlier than it reads, and any other time half a day later."""
    return min(max(shift, -1), 0) if hour == 12 else min(max(shift, 0), 1)
