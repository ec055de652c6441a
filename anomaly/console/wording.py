"""Figures and codes in the words that pages show."""

import math

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.units import SECOND_NS, format_quantity, parse_time
from anomaly.rates.points.metrics import BY_NAME

TRIAGE_LABELS = {
    "new": "New",
    "acknowledged": "Acknowledged",
    "true-alert": "Closed as true",
    "false-alert": "Closed as false",
    "silenced": "Silenced",
    "superseded": "Superseded",
}
HISTORY_LABELS = {
    "acknowledge": "acknowledged it",
    "assign": "assigned it to",
    "unassign": "left it unassigned",
    "comment": "commented",
    "close-true": "closed it as true",
    "close-false": "closed it as false",
    "reopen": "reopened it",
    "undo": "undid a change",
    "silence": "silenced it",
    "unsilence": "put it back in the queue",
    "escalate": "reopened it, as it got worse",
    "supersede": "did not raise it in a later replay of the same input",
    "approve-block": "approved blocking it",
    "refuse-block": "did not block it",
    "announce": "announced by BGP",
    "dry-run": "would have announced by BGP",
    "end-block": "ended the block",
    "withdraw": "withdrew from BGP",
    "restore": "raised it again",
}
ENDINGS = {
    "recovered": "back to normal",
    "accepted": "now the new normal",
    "merged": "merged into another alert",
    "no-data": "then its data stopped",
    "end-of-input": "then the input ended",
}
METRIC_LABELS = {name: metric.title for name, metric in BY_NAME.items()}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_NEXT_TO_NONE = 1e4  # beyond this a ratio says more about the expected rate's rounding than about the alert


def quantity(value: float, unit: str = "") -> str:
    return format_quantity(value, unit) if abs(value) < 1e300 else f"{value:.3g} {unit}".rstrip()


def percent(part: float) -> str:
    """Rounding never claims all or nothing.

    >>> [percent(part) for part in (0, 0.005, 0.314, 0.998, 1)]
    ['0%', '<1%', '31%', '>99%', '100%']
    """
    return "<1%" if 0 < part <= 0.005 else ">99%" if 0.995 <= part < 1 else f"{part:.0%}"


def probability(logarithm: float | None) -> str:
    """From a natural logarithm, which may be far below what a float can hold.

    >>> [probability(each) for each in (None, 0, -0.4, math.log(1e-6), -1000)]
    ['0', '1', '0.67', '10⁻⁶', '5.1·10⁻⁴³⁵']
    """
    if logarithm is None or logarithm < -1e9:
        return "0"
    if logarithm > math.log(0.000995):
        return f"{math.exp(min(logarithm, 0)):.2g}"
    exponent, fraction = divmod(logarithm / math.log(10), 1)
    digits, _, carry = f"{10**fraction:.1e}".partition("e")
    power = "10" + str(int(exponent) + int(carry)).translate(_SUPERSCRIPTS)
    return power if digits == "1.0" else f"{digits}·{power}"


def against_expected(observed: float, expected: float, unit: str) -> str:
    """
    >>> for observed in (37800, 210, 14, 1e9):
    ...     print(against_expected(observed, 140, "packets/s"))
    270 times the expected 140 packets/s
    50% above the expected 140 packets/s
    90% below the expected 140 packets/s
    usually next to none
    """
    if _is_next_to_none(expected, observed):
        return "usually next to none"
    usual = f"the expected {quantity(expected, unit)}"
    if expected <= 0 or observed < 0:
        return f"against {usual}"
    ratio = observed / expected
    if ratio >= 2:
        return f"{float(f'{ratio:.2g}'):,g} times {usual}"
    return f"{percent(abs(ratio - 1))} {'above' if ratio >= 1 else 'below'} {usual}"


def compared_with(alert: Alert) -> str:
    """What the observed rate is measured against, in the few letters that the queue has room for."""
    expected = quantity(alert["expected"], "bit/s" if alert["unit"] == "bit/s" else "")
    if alert["kind"] == "capacity":
        return f"capacity {expected}"
    return (
        "expected ≈ 0" if _is_next_to_none(alert["expected"], alert["observed"]) else f"expected {expected}"
    )


def _is_next_to_none(expected: float, observed: float) -> bool:
    return 0 <= expected * _NEXT_TO_NONE < observed


def seconds_between(earlier: str, later: str) -> float:
    return max(parse_time(later) - parse_time(earlier), 0) / SECOND_NS


def lasted(alert: Alert) -> float:
    return seconds_between(alert["start"], alert["end"] or alert["updated_at"])


def rate(value: float, metric: str) -> str:
    """For a column whose heading names the metric.

    >>> rate(2e6, "bytes"), rate(1500, "syns"), rate(0.0004, "flows"), rate(0.0004, "value")
    ('2 Mbit/s', '1.5k/s', '<0.01/s', '0.0004')
    """
    if metric in ("bytes", "value"):
        return quantity(value, "bit/s" if metric == "bytes" else "")
    return ("<0.01" if 0 < value < 0.01 else quantity(value)) + "/s"


def budget(per_week: float) -> str:
    """
    >>> [budget(each) for each in (168, 7, 3, 7 / 30, 7 / 365)]
    ['24 a day', '1 a day', '3 a week', '1 a month', '1 a year']
    """
    periods = ((1, "day"), (7, "week"), (30, "month"))
    days, name = next((each for each in periods if per_week * each[0] / 7 > 0.999), (365, "year"))
    return f"{quantity(per_week * days / 7)} a {name}"


def left_out(overview: Overview) -> int:
    return sum(overview["dropped"].values()) + sum(sum(t["skipped"].values()) for t in overview["inputs"])
