"""The units of a rate series: after a value, in a column's name, or in the settings."""

import re

import numpy as np

from anomaly.core.units import parse_bandwidth
from anomaly.ingest.logs.cells import NINE, ZERO, Cells

UNIT = r"(?i:(?:[kmgt]i?)?(?:b|bits?|bytes?)(?:/s|/sec|ps))"

# Grafana's short form, and its rates of other things than bits.
_WORDS = {"k": 1, "mil": 2, "m": 2, "bil": 3, "g": 3, "b": 3, "tri": 4, "t": 4}
COUNT_UNIT = (
    r"(?:(?P<short>[kKMG]|Mil|Bil|Tri)|(?P<prefix>[kKMGBT]?) ?(?:pps|(?:p|c|req|ops?|packets?|flows?)/s))"
)
_IN_NAME = re.compile(rf"(?<![A-Za-z]){UNIT}(?![A-Za-z])")
_LONGEST = len("\N{NO-BREAK SPACE}Mibytes/sec ".encode())


def bits_per_second(unit: str) -> int:
    """0 if it is no unit of bandwidth.

    >>> bits_per_second("Mb/s"), bits_per_second("kB/s"), bits_per_second("ms")
    (1000000, 8000, 0)
    """
    return round(8 * parse_bandwidth(f"1{unit}")) if re.fullmatch(UNIT, unit) else 0


def _scale_of(unit: str) -> int:
    """
    >>> _scale_of("Mil"), _scale_of("kp/s"), _scale_of("p/s"), _scale_of("kB/s"), _scale_of("ms")
    (-1000000, 1000, 1, 8000, 0)

    A bare multiple is negative: the file's own unit still applies to it.
    """
    if not (counted := re.fullmatch(COUNT_UNIT, unit)):
        return bits_per_second(unit)
    return 1000 ** _WORDS.get((counted["short"] or counted["prefix"]).lower(), 0) * (
        -1 if counted["short"] else 1
    )


def unit_in(name: str) -> str | None:
    """The unit that a column's name gives, unless it is bit/s.

    >>> unit_in("Traffic (Mbit/s)"), unit_in("rx_kbps"), unit_in("bps"), unit_in("webps")
    ('Mbit/s', 'kbps', None, None)
    """
    found = _IN_NAME.search(name)
    return found[0] if found and bits_per_second(found[0]) != 1 else None


def without_units(cells: Cells, usual: int) -> tuple[Cells, np.ndarray | int]:
    """Cells such as Grafana's `1.2 Mb/s` cut down to the number, and what turns each number into bit/s."""
    last = cells.data.take(cells.ends - 1, mode="clip")
    lettered = np.flatnonzero((last > NINE) & (cells.ends > cells.starts))
    if not lettered.size:
        return cells, usual
    starts, ends = cells.starts[lettered], cells.ends[lettered]
    cuts = ends.copy()
    for _ in range(_LONGEST):
        before = cells.data.take(cuts - 1, mode="clip")
        cuts -= (cuts > starts) & ((before < ZERO) | (before > NINE))
    stated = Cells(cells.data, cuts, ends).looked_up(_scale_of)
    stated = np.where(stated < 0, -stated * float(usual), stated)
    rows, new_ends, scales = lettered[stated > 0], cells.ends.copy(), np.full(cells.size, float(usual))
    new_ends[rows], scales[rows] = cuts[stated > 0], stated[stated > 0]
    return cells._replace(ends=new_ends), scales
