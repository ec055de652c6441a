"""When each flow began and ended, from whichever of start, end, duration and timestamp its row has."""

import re

import numpy as np

from anomaly.core.units import DAY_SECONDS, SECOND_NS
from anomaly.ingest.logs.conventions import Conventions
from anomaly.ingest.logs.dates import NO_TIME
from anomaly.ingest.logs.numbers import BAD, read_numbers, scan_numbers
from anomaly.ingest.logs.table import TextTable
from anomaly.ingest.logs.times import OUT_OF_RANGE, Times, read_times
from anomaly.ingest.records import LATEST_NS

_DURATIONS = {"duration_ns": 0, "duration_us": 3, "duration_ms": 6, "duration": 9}  # powers of ten to ns
_CLOCK = re.compile(r"(?:(\d{1,4})d )?(\d{1,5}):(\d\d):(\d\d(?:\.\d+)?)", re.ASCII)
_LONGEST_SECONDS = 10 * 365 * DAY_SECONDS


def read_periods(table: TextTable, conventions: Conventions) -> tuple[np.ndarray, np.ndarray]:
    """Starts and ends in nanoseconds, both NO_TIME in a row that has no time at all."""
    start, end = read_times(table, "start", conventions), read_times(table, "end", conventions)
    starts, ends = _in_the_same_hour(start, end)
    duration = _read_durations(table, conventions, ends == NO_TIME, starts == NO_TIME)
    for name in ("logged", "log_date"):  # a firewall writes a row as its session ends
        lacks_end = (ends == NO_TIME) & ((starts == NO_TIME) | ~table.gives(*_DURATIONS))
        if name in table and lacks_end.any():
            ends = np.where(lacks_end, read_times(table, name, conventions, wanted=lacks_end).ns, ends)
    is_binned = (starts == NO_TIME) & (ends == NO_TIME)
    is_logged = table.gives("logged", "log_date")
    if "timestamp" in table and (starts <= 0).any():
        # goflow2 writes 0 for a time that the exporter did not send.
        stamps = read_times(table, "timestamp", conventions, wanted=(starts <= 0) & ~is_logged).ns
        starts = np.where(stamps != NO_TIME, stamps, starts)
        if "end" in table:  # a stamp after the end is when the row was written
            starts[(stamps > ends) & (ends > 0)] = NO_TIME
    if "purged" in table:
        purges = read_times(table, "purged", conventions, wanted=is_binned).ns
        rows = np.flatnonzero((purges > 0) & (starts > 0))
        starts[rows] = conventions.memory.since_last_purge(starts[rows], purges[rows])
        starts = np.where(starts == NO_TIME, purges, starts)
    ends[(ends == 0) & (starts > 0)] = NO_TIME
    starts = np.where((starts == NO_TIME) & (ends != NO_TIME), ends - duration, starts)
    ends = np.where((ends == NO_TIME) & (starts != NO_TIME), starts + duration, ends)
    table.reject((starts != NO_TIME) & ((starts < 0) | (ends > LATEST_NS)), OUT_OF_RANGE)
    table.remark(ends < starts, "the flow ends before it starts, and is taken as an instant")
    return starts, np.maximum(starts, ends)


def _in_the_same_hour(start: Times, end: Times) -> tuple[np.ndarray, np.ndarray]:
    """Where the clock repeats an hour, the reading of a start that gives the shortest flow.

    Logs are written as flows end, so it is the ends that the order of rows places.
    """
    repeated = (start.repeats_after > 0) & (end.ns != NO_TIME)
    if not repeated.any():
        return start.ns, end.ns
    first = start.ns - start.repeats_after * start.is_second
    ends = end.ns + np.where(repeated & (end.ns < first) & ~end.is_second, end.repeats_after, 0)
    second = first + start.repeats_after
    return np.where(repeated, np.where(second <= ends, second, first), start.ns), ends


def _read_durations(
    table: TextTable, conventions: Conventions, lacks_end: np.ndarray, lacks_start: np.ndarray
) -> np.ndarray:
    durations, needed = np.zeros(table.size, np.int64), lacks_end | lacks_start
    for name, power in _DURATIONS.items():
        if name in table and needed.any():
            cells = table[name]
            numbers = read_numbers(table, cells, conventions)
            if power == 9 and (numbers.looks == BAD).any():
                numbers = scan_numbers(cells.respelled(_in_seconds))
            seconds = numbers.floats() / (SECOND_NS / 10**power)
            usable = (numbers.looks != BAD) & (seconds >= 0) & (seconds <= _LONGEST_SECONDS)
            table.reject(needed & ~usable, "duration is not a number of seconds up to ten years", cells)
            durations = np.where(usable & cells.given(), numbers.scaled(power), durations)
    return durations


def _in_seconds(text: str) -> str:
    """
    >>> _in_seconds("01:02:03.5"), _in_seconds("7")
    ('3723.500000', '7')
    """
    if not (clock := _CLOCK.fullmatch(text)):
        return text
    days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
    return f"{((24 * days + hours) * 60 + minutes) * 60 + seconds:f}"
