"""Daily and weekly curves, from a week of coarse bins of local time.

A bin holds the mean root of the rate: 0 if unknown, and negated if the series was in alarm.
"""

import math
from datetime import UTC, datetime
from functools import lru_cache
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Int32, Struct
from anomaly.core.units import DAY_SECONDS, SECOND_NS
from anomaly.rates.time.grid import Grid

DAYS = 7
DAILY, WEEKLY = range(2)
_SATURDAY, _SUNDAY = 2, 3  # 1970 began on a Thursday
_KNOWN_ZERO = 1e-10
_ALIKE = 0.1
_EARLIER_WEEKS = 0.3  # their share in a bin
_RECURRING_DAYS = 3  # with an alarm at the same time, after which that is what the series does at that time
_OFFSET_SECONDS = 900  # zones change their offsets on the quarter hour


class Season(Struct):
    half_bin: int  # of local time, since 1970
    sum: float  # of the current bin
    slots: Int32
    alarmed: Int32
    knots: Annotated[np.ndarray, "f4", (2, 2)]  # by curve: at the bin centres around now; 0 if unknown
    curves: Annotated[np.ndarray, "f4", 2]  # now
    known: bool


def positions(slots: np.ndarray, grid: Grid, timezone: str, bins: int) -> np.ndarray:
    """The middle of each slot on the local clock, in bins since 1970."""
    seconds = (slots + 0.5) * grid.slot_seconds + grid.phase_ns / SECOND_NS
    if timezone != "UTC":
        quarters, which = np.unique(seconds // _OFFSET_SECONDS, return_inverse=True)
        seconds = seconds + np.array([_offset(timezone, quarter) for quarter in quarters.tolist()])[which]
    return seconds * (bins / DAY_SECONDS)


@lru_cache(maxsize=64)
def _offset(timezone: str, quarter: float) -> float:
    offset = datetime.fromtimestamp(quarter * _OFFSET_SECONDS, UTC).astimezone(ZoneInfo(timezone)).utcoffset()
    return offset.total_seconds() if offset else 0.0


@inlined
def curves_at(season: Season, week: np.ndarray, position: float, scratch: np.ndarray) -> tuple[float, float]:
    """The daily and the weekly curve; 0 if unknown."""
    half_bin = math.floor(2 * position)
    if half_bin != season.half_bin:
        _turn(season, week, half_bin, scratch)
    along = position - 0.5 - ((half_bin - 1) >> 1)
    return _between(season.knots[DAILY], along), _between(season.knots[WEEKLY], along)


@inlined
def _between(knots: np.ndarray, along: float) -> float:
    return knots[0] + along * (knots[1] - knots[0]) if knots[0] > 0 and knots[1] > 0 else 0.0


@inlined
def add_to_bin(season: Season, root: float, alarmed: bool) -> None:
    season.sum += root
    season.slots += 1
    season.alarmed += alarmed


@kernel
def _turn(season: Season, week: np.ndarray, half_bin: int, scratch: np.ndarray) -> None:
    if half_bin >> 1 != season.half_bin >> 1 and season.slots:
        mean = max(season.sum / season.slots, _KNOWN_ZERO)
        place = (season.half_bin >> 1) % len(week)
        if week[place] > 0 and not season.alarmed:
            mean += _EARLIER_WEEKS * (week[place] - mean)
        again = abs(mean + week[place]) < _ALIKE * mean  # as a week ago, when it was an alarm too
        week[place] = -mean if season.alarmed and not again else mean
        season.sum, season.slots, season.alarmed = 0.0, 0, 0
    before = (half_bin - 1) >> 1
    moved = before - ((season.half_bin - 1) >> 1)
    season.half_bin = half_bin
    if moved:
        # This week's figure may have replaced last week's in the earlier bin, so its knot is carried over.
        for curve in range(2):
            season.knots[curve, 0] = season.knots[curve, 1]
        for side in range(1 if moved == 1 else 0, 2):
            daily, weekly = _knots(week, before + side, scratch)
            season.knots[DAILY, side], season.knots[WEEKLY, side] = daily, weekly
        season.known = season.knots[DAILY, 0] > 0 or season.curves[DAILY] > 0


@inlined
def _knots(week: np.ndarray, at: int, ordered: np.ndarray) -> tuple[float, float]:
    """The median at this time of the last seven days, or of the weekend, and the figure of a week ago."""
    day = len(week) // DAYS
    alarms = 0
    for back in range(DAYS):
        alarms += week[(at - back * day) % len(week)] < 0
    count = 0
    for back in range(DAYS):
        value = week[(at - back * day) % len(week)]
        if value > 0 or (value < 0 and alarms >= _RECURRING_DAYS):
            place = count
            while place and ordered[place - 1] > abs(value):
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place] = abs(value)
            count += 1
    if count == 0:
        return 0.0, 0.0
    median = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    last_week, weekday = _trusted(week[at % len(week)], median), at // day % DAYS
    if weekday in (_SATURDAY, _SUNDAY):
        twin = _trusted(week[(at + (day if weekday == _SATURDAY else -day)) % len(week)], median)
        if twin > 0:  # the middle one of three, which is the weekend's unless only one day of it was odd
            other = last_week if last_week > 0 else twin
            return max(min(twin, other), min(max(twin, other), median)), last_week
    return median, last_week


@inlined
def _trusted(value: float, median: float) -> float:
    """A surge in the past must not excuse one now. A quiet spell may well have been the first weekend."""
    return min(median, -value) if value < 0 else float(value)
