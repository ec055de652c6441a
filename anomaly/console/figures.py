"""The geometry of the small drawings, and the data of the charts."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Any, NamedTuple

from anomaly.alerts.message import SEVERITIES, Alert, Overflow
from anomaly.alerts.overview import Timeline
from anomaly.console.wording import probability
from anomaly.core.units import parse_time

WIDTH, HEIGHT = 120, 32  # of a sparkline's view box
_MARGIN = 2
_GAUGE_TICKS = 4
_MOST_DECADES = 400
_LOG_SCALE_RATIO = 25


class Sparkline(NamedTuple):
    observed: str  # an SVG path
    expected: str
    incident_x: float
    incident_width: float


class Gauge(NamedTuple):
    """Places are percentages along a scale that ends at a probability of 1."""

    estimate: float
    threshold: float
    ticks: list[tuple[float, str]]


def sparkline(alert: Alert) -> Sparkline:
    """Heights are square roots, so that one spike does not hide the rest of an incident."""
    series = alert["evidence"]["series"]
    known = [0.0, *(value for value in series["observed"] + series["expected"] if value is not None)]
    low, span, steps = min(known), max(known) - min(known) or 1, max(len(series["observed"]), 1)

    def path(values: Sequence[float | None]) -> str:
        parts, drawing = [], False
        for step, value in enumerate(values):
            if value is not None:
                y = HEIGHT - _MARGIN - math.sqrt((value - low) / span) * (HEIGHT - 2 * _MARGIN)
                parts.append(f"V{y:.1f}" if drawing else f"M{step / steps * WIDTH:.1f} {y:.1f}")
                parts.append(f"H{(step + 1) / steps * WIDTH:.1f}")
            drawing = value is not None
        return "".join(parts)

    def place(time: str) -> float:
        elapsed = (_ms(time) - _ms(series["start"])) / 1000
        return round(min(max(elapsed / (series["step_seconds"] or 1) / steps, 0), 1) * WIDTH, 1)

    left, right = place(alert["start"]), place(alert["end"] or alert["updated_at"])
    return Sparkline(path(series["observed"]), path(series["expected"]), left, max(round(right - left, 1), 0))


def needs_log_scale(values: Sequence[float | None], usual: Sequence[float | None]) -> bool:
    """Whether a linear scale would flatten what is usual into the axis.

    >>> needs_log_scale([10, 5000, None], [9, 11]), needs_log_scale([10, 50], [9, 11])
    (True, False)
    >>> needs_log_scale([5000], [0, None])
    False
    """
    ordinary = [value for value in usual if value]
    return bool(ordinary) and max(filter(None, values), default=0) > _LOG_SCALE_RATIO * median(ordinary) > 0


def gauge(overflow: Overflow) -> Gauge:
    """Linear for a threshold near 1, and otherwise logarithmic."""
    if overflow["log_threshold"] > math.log(0.1):
        estimate, threshold = (
            0.0 if each is None else round(100 * math.exp(min(each, 0)), 1)
            for each in (overflow["log_estimate"], overflow["log_threshold"])
        )
        return Gauge(estimate, threshold, [(place, f"{place / 100:g}") for place in range(0, 101, 25)])
    threshold = min(abs(overflow["log_threshold"]) / math.log(10), _MOST_DECADES)
    per_tick = max(math.ceil(1.3 * threshold / _GAUGE_TICKS), 1)

    def place(logarithm: float | None) -> float:
        decades = -math.inf if logarithm is None else logarithm / math.log(10)
        return round(100 * min(max(1 + decades / (per_tick * _GAUGE_TICKS), 0), 1), 1)

    ticks = [-math.log(10) * per_tick * tick for tick in reversed(range(_GAUGE_TICKS + 1))]
    return Gauge(
        place(overflow["log_estimate"]),
        place(overflow["log_threshold"]),
        [(place(tick), probability(tick)) for tick in ticks],
    )


def rate_chart(alert: Alert) -> dict[str, Any]:
    """For static/js/charts.js, as are the others. Times are in milliseconds."""
    series, kind = alert["evidence"]["series"], alert["kind"]
    # A link is held against its capacity, and a pattern lies within the band, which would only flatten it.
    unused = {"capacity": ("expected", "low", "high"), "pattern": ("low", "high")}.get(kind, ())
    return {
        **series,
        **{name: [] for name in ("score", *unused)},
        "kind": "rate",
        "start": _ms(series["start"]),
        "unit": alert["unit"],
        "incident": [_ms(alert["start"]), _ms(alert["end"] or alert["updated_at"])],
        "capacity": alert["overflow"]["queue"]["service"] if kind == "capacity" else None,
    }


def timeline_chart(
    timeline: Timeline, judged_from: str | None, alerts: Sequence[Alert], link: str
) -> dict[str, Any]:
    """`link` followed by an alert's id leads to that alert."""
    own = [alert for alert in alerts if timeline["metric"] != "value" or alert["point"] == timeline["point"]]
    return {
        **timeline,
        "kind": "timeline",
        "start": _ms(timeline["start"]),
        "judged_from": judged_from and _ms(judged_from),
        "link": link,
        "alerts": [
            {
                "id": alert["id"],
                "label": f"{alert['severity'].title()}: {alert['evidence']['label']}, {alert['point']}",
                "severity": alert["severity"],
                "span": [_ms(alert["start"]), _ms(alert["end"] or alert["updated_at"])],
            }
            for alert in sorted(own, key=lambda alert: SEVERITIES.index(alert["severity"]))
        ],
    }


def _ms(time: str) -> float:
    return parse_time(time) / 1e6
