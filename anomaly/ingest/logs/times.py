"""A column of times, whether dates or counts since 1970."""

from typing import NamedTuple

import numpy as np

from anomaly.core.units import DAY_SECONDS
from anomaly.ingest.logs.cells import Cells, cells_of
from anomaly.ingest.logs.conventions import Conventions
from anomaly.ingest.logs.dates import DOTTED, NO_TIME, YEAR_LAST, ZONED, Dates, respell_date, scan_dates
from anomaly.ingest.logs.numbers import WHOLE, scan_numbers
from anomaly.ingest.logs.table import TextTable
from anomaly.ingest.records import LATEST_NS

UNREADABLE = "time is not a date or a count since 1970"
OUT_OF_RANGE = "time is outside 1970 to 2200"

_NO_AM_OR_PM = "the clock has twelve hours and no AM or PM; the order of rows tells the halves apart"
_GLANCE = 256  # cells; trying to read a date as a number is slow
_UNIT_LIMITS = [1e11, 1e14, 1e17]  # below these a count is of seconds, milliseconds, microseconds
_SPREADSHEET_DAYS, _DAYS_TO_1970 = (32874, 54789), 25569  # 1990 to 2050
_COMPACT_DIGITS = (8, 12, 14)  # 20240131, with 1200 or 120000 after it


class Times(NamedTuple):
    ns: np.ndarray  # NO_TIME where the row gives none
    repeats_after: np.ndarray  # in an hour that the clock shows twice, how much later the other one is
    is_second: np.ndarray  # and whether this was taken for the second


def read_times(
    table: TextTable,
    name: str,
    conventions: Conventions,
    points: np.ndarray | None = None,
    wanted: np.ndarray | bool = True,
) -> Times:
    """Rows whose time is given but unusable are rejected. `points` marks the rows of each regular series."""
    times = Times(np.full(table.size, NO_TIME), np.zeros(table.size, np.int64), np.zeros(table.size, bool))
    if name not in table:
        return times
    cells = table[name]
    if name == "log_date":
        for part in ("log_clock", "log_zone"):
            cells = _with_clock(cells, table[part]) if part in table else cells
    elif "clock" in table and name in ("start", "timestamp"):
        cells = _with_clock(cells, table["clock"])
    given = cells.given() & table.kept & wanted
    dates = _from_spreadsheet(table, cells, given, conventions) or scan_times(
        cells, given, conventions.dates.learns
    )
    times.ns[given] = _in_files_order(table, cells, dates, given, conventions)[given]
    unread = given & (times.ns == NO_TIME)
    if unread.any():  # pmacct's way to give no time
        unread[unread] = cells.take(unread).looked_up(lambda text: not text.startswith("0000-00-00"))
        table.reject(unread, UNREADABLE, cells)
    local = np.flatnonzero((times.ns != NO_TIME) & (dates.traits & ZONED == 0))
    if (
        conventions.dates.learns
        and (later := conventions.half_days.shifts(name, times.ns[local])) is not None
    ):
        times.ns[local] += later
        table.remark(np.isin(np.arange(table.size), local[later != 0]), _NO_AM_OR_PM)
    if local.size and conventions.local.is_needed:
        utc, first, shifts = conventions.local.to_utc(
            times.ns[local], name, None if points is None else points[local]
        )
        times.ns[local], times.repeats_after[local], times.is_second[local] = utc, shifts, utc != first
        table.remark(times.repeats_after > 0, "clocks went back; the order of rows tells the two hours apart")
        table.remark(times.repeats_after < 0, "clocks skipped this time; is --timezone right?")
    table.reject((times.ns != NO_TIME) & ((times.ns < 0) | (times.ns > LATEST_NS)), OUT_OF_RANGE, cells)
    return times


def scan_times(cells: Cells, wanted: np.ndarray, one_source: bool = True) -> Dates:
    """The quick spellings first, and the slow ones only for the cells that are left."""
    dates = scan_dates(cells)
    left = np.flatnonzero(wanted & _unread(dates))
    if left.size:
        dates.day_first[left] = dates.month_first[left] = _counted_ns(cells.take(left), one_source)
        dates.traits[left] = ZONED
        left = left[dates.day_first[left] == NO_TIME]
    if left.size:
        for column, mended in zip(dates, scan_dates(cells.take(left).respelled(respell_date)), strict=True):
            column[left] = mended
    return dates


def _from_spreadsheet(
    table: TextTable, cells: Cells, given: np.ndarray, conventions: Conventions
) -> Dates | None:
    """A date that lost its format is saved as days since 1899, with the time as their fraction."""
    if conventions.spreadsheet_days is False or not given.any():
        return None
    first_few = cells.take(np.flatnonzero(given)[:_GLANCE])
    if conventions.spreadsheet_days is None and (scan_numbers(first_few).looks < WHOLE).all():
        conventions.spreadsheet_days = False
        return None
    numbers = scan_numbers(cells)
    days = numbers.floats()
    plausible = given & (days > _SPREADSHEET_DAYS[0]) & (days < _SPREADSHEET_DAYS[1])
    if conventions.spreadsheet_days is None:
        conventions.spreadsheet_days = bool(plausible.sum() > given.sum() / 2 and (days[plausible] % 1).any())
        if not conventions.spreadsheet_days:
            return None
    table.remark(plausible, "times are taken as a spreadsheet's day numbers, not as seconds since 1970")
    seconds = (np.where(plausible, days, 0) - _DAYS_TO_1970) * DAY_SECONDS
    # The fraction is rounded, so a time this near to a whole second is one.
    error = max(DAY_SECONDS * 10.0 ** numbers.exponents[plausible].min(initial=0), 0.001)
    seconds = np.where(np.abs(seconds - seconds.round()) <= error, seconds.round(), seconds)
    ns = np.where(plausible, np.rint(seconds * 1000).astype(np.int64) * 10**6, NO_TIME)
    return Dates(ns, ns, np.zeros(cells.size, np.uint8))


def _unread(dates: Dates) -> np.ndarray:
    return (dates.day_first == NO_TIME) & (dates.month_first == NO_TIME)


def _counted_ns(cells: Cells, one_source: bool) -> np.ndarray:
    numbers = scan_numbers(cells)
    size = numbers.floats()
    power = 9 - 3 * np.searchsorted(_UNIT_LIMITS, size, side="right")
    in_range = (size >= 0) & (size <= LATEST_NS / 10.0**power)
    counted = np.where(in_range, numbers.scaled(power), -1)
    counted[numbers.looks < WHOLE] = NO_TIME
    # As counts these would be in 1970, 1976 or 2611.
    least, most = size.min(), size.max()
    for digits in _COMPACT_DIGITS:
        unit = 10 ** (digits - 4)
        if most < 1970 * unit or least >= 2100 * unit:
            continue
        compact = np.flatnonzero((numbers.looks == WHOLE) & (size >= 1970 * unit) & (size < 2100 * unit))
        if compact.size:
            dated = scan_dates(cells.take(compact).respelled(respell_date)).day_first != NO_TIME
            if not one_source or dated.sum() > cells.size / 2:  # else a count that passes through that range
                counted[compact[dated]] = NO_TIME
    return counted


def _in_files_order(
    table: TextTable, cells: Cells, dates: Dates, given: np.ndarray, conventions: Conventions
) -> np.ndarray:
    if not (dates.traits & YEAR_LAST).any():
        return dates.day_first
    order = conventions.dates
    differ = given & (dates.day_first != dates.month_first)
    order.observe("dmy", differ & (dates.month_first == NO_TIME))
    order.observe("mdy", differ & (dates.day_first == NO_TIME))
    if order.stated:
        return dates.day_first if order.stated == "dmy" else dates.month_first
    unclear = differ & (dates.day_first != NO_TIME) & (dates.month_first != NO_TIME)
    if "mdy" not in order.seen:
        unclear &= dates.traits & DOTTED == 0
    month_first = unclear & (order.answer(table, cells, unclear) == "mdy")
    return np.where(month_first | (dates.day_first == NO_TIME), dates.month_first, dates.day_first)


def _with_clock(dates: Cells, clocks: Cells) -> Cells:
    return cells_of([(b"%b %b" % (dates.raw(row), clocks.raw(row))).strip() for row in range(dates.size)])
