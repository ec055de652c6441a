"""Quantities as people type and read them."""

import math
import re
from datetime import UTC, datetime, timedelta

SECOND_NS = 1_000_000_000
DAY_SECONDS = 86400
DAY_NS = DAY_SECONDS * SECOND_NS

_SECONDS = {
    name: seconds
    for seconds, names in {
        1e-3: "ms millisecond milliseconds",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        DAY_SECONDS: "d day days",
        7 * DAY_SECONDS: "w week weeks",
        30 * DAY_SECONDS: "month months",
        365 * DAY_SECONDS: "y year years",
    }.items()
    for name in names.split()
}
_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_SIZE_UNIT = re.compile(r"(?i:([kmgt]?)(i?))(B|b|(?i:bits?|bytes?))")
_PER_SECOND = re.compile(r"(?i:/s|/sec|ps)$")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def _split(text: str, example: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(text)
    if not match or not math.isfinite(float(match[1])):
        raise ValueError(f"{text!r} is not a number with a unit, such as {example}")
    return float(match[1]), match[2]


def parse_duration(text: str) -> float:
    """Seconds.

    >>> parse_duration("5min"), parse_duration("100 ms")
    (300.0, 0.1)
    """
    number, unit = _split(text, "10s")
    if unit.lower() not in _SECONDS:
        raise ValueError(f"{text!r} needs a unit of time: ms, s, min, h, d or w, as in 10s")
    return number * _SECONDS[unit.lower()]


def parse_frequency(text: str) -> float:
    """Events a second.

    >>> parse_frequency("1/week") == 1 / 604800 == parse_frequency("2/14d")
    True
    """
    number, unit = _split(text, "1/week")
    period = unit.removeprefix("/").strip()
    if not unit.startswith("/") or not period:
        raise ValueError(f"{text!r} needs a count and a period, such as 1/day, 1/week or 1/month")
    seconds = _SECONDS.get(period.lower()) or parse_duration(period)
    if number <= 0 or seconds <= 0:
        raise ValueError(f"{text!r} must be more than zero")
    return number / seconds


def _bytes_in(unit: str) -> float | None:
    match = _SIZE_UNIT.fullmatch(unit)
    if not match:
        return None
    prefix, binary, base = match.groups()
    scale = (1024 if binary else 1000) ** " kmgt".index(prefix.lower() or " ")
    return scale / 8 if base == "b" or base.lower().startswith("bit") else scale


def parse_size(text: str) -> float:
    """Bytes.

    >>> parse_size("10MB"), parse_size("1KiB"), parse_size("8Mbit")
    (10000000.0, 1024.0, 1000000.0)
    """
    number, unit = _split(text, "10MB")
    scale = _bytes_in(unit or "B")
    if scale is None:
        raise ValueError(f"{text!r} needs a unit of size, such as 500kB, 10MB, 16MiB or 80Mbit")
    return number * scale


def parse_bandwidth(text: str) -> float:
    """Bytes a second.

    >>> parse_bandwidth("1Gbit/s"), parse_bandwidth("100Mbps"), parse_bandwidth("2MB/s")
    (125000000.0, 12500000.0, 2000000.0)
    """
    number, unit = _split(text, "1Gbit/s")
    scale = _bytes_in(_PER_SECOND.sub("", unit))
    if scale is None:
        raise ValueError(f"{text!r} needs a unit of bandwidth, such as 100Mbit/s, 1Gbit/s or 12MB/s")
    return number * scale


def format_quantity(value: float, unit: str = "") -> str:
    """Three significant digits with an SI prefix.

    >>> format_quantity(1.25e9, "bit/s"), format_quantity(37841, "packets/s"), format_quantity(999.7)
    ('1.25 Gbit/s', '37.8k packets/s', '1k')
    """
    value = float(f"{value:.3g}")
    power = min(int(math.log10(abs(value)) // 3), 5) if abs(value) >= 1000 else 0
    digits, prefix = f"{value / 1000**power:.3g}", " kMGTP"[power].strip()
    if unit in ("bit/s", "B", "B/s"):
        return f"{digits} {prefix}{unit}"
    return f"{digits}{prefix} {unit}".rstrip()


def format_duration(seconds: float) -> str:
    """
    >>> format_duration(24), format_duration(5460), format_duration(0.01)
    ('24 s', '91 min', '10 ms')
    """
    for unit, size, least in (("days", DAY_SECONDS, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1)):
        if seconds >= least * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{seconds * 1000:.3g} ms" if seconds else "0 s"


def format_time(time_ns: int) -> str:
    """RFC 3339 in UTC, to the microsecond.

    >>> format_time(1678443000 * SECOND_NS), format_time(1_500_000)
    ('2023-03-10T10:10:00Z', '1970-01-01T00:00:00.001500Z')
    """
    return (_EPOCH + timedelta(microseconds=int(time_ns) // 1000)).isoformat().replace("+00:00", "Z")


def parse_time(text: str) -> int:
    """Nanoseconds since 1970 from RFC 3339; the inverse of `format_time`."""
    moment = datetime.fromisoformat(text)
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000
