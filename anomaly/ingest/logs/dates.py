"""Dates and clock times written as text."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.units import DAY_NS, DAY_SECONDS, SECOND_NS
from anomaly.ingest.logs.cells import (
    COLON,
    COMMA,
    MINUS,
    PLUS,
    POINT,
    SLASH,
    SPACE,
    Cells,
    byte_at,
    digits_at,
    peek,
)

NO_TIME = np.iinfo(np.int64).min

# Bits of Dates.traits
ZONED = 1
YEAR_LAST = 2
DOTTED = 4  # 01.02.2024, which nobody writes month first

_T, _Z, _A, _P, _M, _LOWER_CASE = *b"tzapm", 0x20
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = re.compile(r"(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?)(?: ?([ap]m)\b)?")
_OFFSET = re.compile(r"(?<!\S)(?:utc|gmt|z)?([-+]\d\d?(?::?\d\d)?)(?!\S)|\b(?:utc|gmt|z)\b")
_FILLER = re.compile(r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|at)\b|(?<=\d)(?:st|nd|rd|th)\b")
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _-]?(\d\d):?(\d\d):?(\d\d(?:\.\d+)?)?(z|[-+]\d{4})?)?"
)


class Dates(NamedTuple):
    """Nanoseconds since 1970 by each reading, or NO_TIME; on the wall clock unless ZONED."""

    day_first: np.ndarray
    month_first: np.ndarray  # the same as day_first when the year comes first
    traits: np.ndarray


def scan_dates(cells: Cells) -> Dates:
    dates = Dates(np.empty(cells.size, np.int64), np.empty(cells.size, np.int64), np.zeros(cells.size, "u1"))
    _scan(cells, dates)
    return dates


def respell_date(text: str) -> str:
    """The rarer spellings, in the digits that `scan_dates` reads.

    >>> [respell_date(text) for text in ("Jan 31, 2024 @ 10:00:00.5", "Wed, 31 Jan 2024 10:00:00 GMT")]
    ['2024-1-31 10:00:00.5', '2024-1-31 10:00:00z']
    """
    text = " ".join(unicodedata.normalize("NFKC", text).lower().replace("\\/", "/").split())
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups()
        return f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{zone or ''}"
    clock = _CLOCK.search(text)
    date = f"{text[: clock.start()]} {text[clock.end() :]}" if clock else text
    offset = _OFFSET.search(date)
    date = _FILLER.sub("", _OFFSET.sub("", date, count=1)).strip(" ,@t")
    words, numbers = re.findall(r"[^\W\d]+", date), re.findall(r"\d+", date)
    if len(words) == 1 and words[0][:3] in _MONTHS and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        century = "" if len(year) != 2 else "19" if year >= "70" else "20"
        date = f"{century}{year}-{_MONTHS.index(words[0][:3]) + 1}-{day}"
    time = clock[1] + (clock[2] or "") if clock else "0:00"
    return f"{date} {time}{(offset[1] or 'z') if offset else ''}"


@inlined
def _midnight_ns(year: int, month: int, day: int) -> int:
    leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    length = 28 + leap if month == 2 else 30 + (month + month // 8) % 2
    if not (1900 <= year <= 2250 and 1 <= month <= 12 and 1 <= day <= length):
        return NO_TIME
    # Counting years from March puts the leap day last.
    year, month = year - (month < 3), (month + 9) % 12
    days = year * 365 + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 719469
    return days * DAY_NS


@inlined
def _after_spaces(data: np.ndarray, at: int, end: int) -> int:
    while byte_at(data, at, end) == SPACE:
        at += 1
    return at


@inlined
def _clock_ns(data: np.ndarray, start: int, end: int) -> tuple[int, int]:
    """H:MM[:SS[.fraction]] [AM|PM] since midnight, or -1, and where it stops."""
    hour, colon = digits_at(data, start, end, 2)
    minute, at = digits_at(data, colon + 1, end, 2)
    if colon == start or byte_at(data, colon, end) != COLON or at != colon + 3:
        return -1, at
    second = fraction = 0
    if byte_at(data, at, end) == COLON:
        second, stop = digits_at(data, at + 1, end, 2)
        if stop != at + 3:
            return -1, at
        at = stop
        if byte_at(data, at, end) == POINT or byte_at(data, at, end) == COMMA:
            fraction, stop = digits_at(data, at + 1, end, 9)
            for _ in range(at + 10 - stop):
                fraction *= 10
            at = digits_at(data, stop, end, 9)[1]
    at = _after_spaces(data, at, end)
    half = byte_at(data, at, end) | _LOWER_CASE
    if (half == _A or half == _P) and byte_at(data, at + 1, end) | _LOWER_CASE == _M and hour <= 12:  # noqa: SIM109
        hour, at = hour % 12 + 12 * (half == _P), _after_spaces(data, at + 2, end)
    if minute > 59 or second > 60 or hour * 3600 + minute * 60 + second > DAY_SECONDS:
        return -1, at
    return (hour * 3600 + minute * 60 + second) * SECOND_NS + fraction, at


@inlined
def _offset_ns(data: np.ndarray, at: int, end: int) -> int:
    """Z or +HH[[:]MM], which must be all that is left; else NO_TIME."""
    sign = byte_at(data, at, end)
    if sign | _LOWER_CASE == _Z and at + 1 == end:
        return 0
    hours, stop = digits_at(data, at + 1, end, 2)
    if (sign != PLUS and sign != MINUS) or stop == at + 1 or hours > 18:
        return NO_TIME
    minutes, last = digits_at(data, stop + (byte_at(data, stop, end) == COLON), end, 2)
    if last != end or minutes > 59 or last == stop + 1:
        return NO_TIME
    return (hours * 3600 + minutes * 60) * (SECOND_NS if sign == PLUS else -SECOND_NS)


@inlined
def _time_ns(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """What follows the date, as nanoseconds from its midnight or NO_TIME, and its traits."""
    if at == end:
        return 0, 0
    if peek(data, at) != SPACE and peek(data, at) | _LOWER_CASE != _T:
        return NO_TIME, 0
    clock, at = _clock_ns(data, _after_spaces(data, at + 1, end), end)
    if clock < 0:
        return NO_TIME, 0
    if at == end:
        return clock, 0
    offset = _offset_ns(data, at, end)
    return (NO_TIME if offset == NO_TIME else clock - offset), ZONED


@inlined
def _date(data: np.ndarray, start: int, end: int) -> tuple[int, int, int]:
    first, one = digits_at(data, start, end, 4)
    mark = byte_at(data, one, end)
    if mark != MINUS and mark != SLASH and mark != POINT:
        return NO_TIME, NO_TIME, 0
    second, two = digits_at(data, one + 1, end, 2)
    third, at = digits_at(data, two + 1, end, 4)
    if byte_at(data, two, end) != mark:
        return NO_TIME, NO_TIME, 0
    time, traits = _time_ns(data, at, end)
    if time == NO_TIME:
        return NO_TIME, NO_TIME, 0
    if one - start == 4:
        day_first = month_first = _midnight_ns(first, second, third)
    else:
        if at - two == 3 and mark != MINUS:  # 24-01-31 could as well begin with the year
            third += 1900 if third >= 70 else 2000
        day_first, month_first = _midnight_ns(third, second, first), _midnight_ns(third, first, second)
        traits |= YEAR_LAST | (DOTTED if mark == POINT else 0)
    return day_first + time * (day_first != NO_TIME), month_first + time * (month_first != NO_TIME), traits


@kernel
def _scan(cells: Cells, dates: Dates) -> None:
    for row in range(len(cells.starts)):
        day_first, month_first, traits = _date(
            cells.data, np.int64(cells.starts[row]), np.int64(cells.ends[row])
        )
        dates.day_first[row], dates.month_first[row], dates.traits[row] = day_first, month_first, traits
