"""Why a host raised no alert at some time: its rates then, beside the thresholds that the detector had."""

import math
from typing import Any

from typing_extensions import TypedDict

from anomaly.core.addresses import pack_address
from anomaly.core.units import SECOND_NS
from anomaly.history.database import literal_paths, parquet_files
from anomaly.history.queries import Sql, TrafficHistory
from anomaly.history.question import Question, TrafficFilter
from anomaly.history.selection import BoundValues, Files, FlowSelection
from anomaly.rates.points.metrics import BY_NAME

AROUND_NS = 60 * SECOND_NS
_STEP_SECONDS = 5
_FURTHEST_NS = 6 * 3600 * SECOND_NS  # between the time asked for and the thresholds that speak for it
_METRICS = ("bytes", "packets", "flows", "syns")
_LEVELS = ("expected", "alone", "shared", "established")


class Comparison(TypedDict):
    direction: str
    metric: str
    unit: str
    peak: float
    """Within a minute of the time."""
    expected: float | None
    """Null while the host is learning, or is not watched."""
    threshold: float | None
    """The rate at which one slot would have alerted."""
    outcome: str
    """`under`, `shared-budget`, `transfer`, `over` or `learning`."""


def is_gap(history: TrafficHistory, at_ns: int) -> bool:
    near = Question(by="protocol", since=max(at_ns - AROUND_NS // 2, 0), until=at_ns + AROUND_NS // 2)
    return not (history.totals(near)["groups"] or history.flows(near, "bytes", 1))


def comparisons(history: TrafficHistory, address: str, at_ns: int) -> list[Comparison]:
    def work(sql: Sql, flows: Files, sums: Files, scores: Files) -> list[Comparison]:
        found = []
        for direction, end in (("to", "dst"), ("from", "src")):
            peaks = _peaks(sql, flows, sums, {end: address}, at_ns)
            levels = _thresholds(sql, scores, address, direction == "from", at_ns)
            found += [
                _compared(direction, metric, peak, levels)
                for metric, peak in zip(_METRICS, peaks, strict=True)
            ]
        return found

    return history.read(work, ("flows", "sums", "scores"))


def _peaks(sql: Sql, flows: Files, sums: Files, end: dict[str, Any], at_ns: int) -> list[float]:
    """A long flow is spread over its duration, as the detector does."""
    values, step_us = BoundValues(), _STEP_SECONDS * 10**6
    span = TrafficFilter(**end, since=max(at_ns - 60 * AROUND_NS, 0), until=at_ns + AROUND_NS)
    if not (source := FlowSelection(flows, sums, span, values, whole_rows=True).sql):
        return [0.0] * len(_METRICS)
    first, last = (values.name((at_ns + side * AROUND_NS) // 1000 // step_us, "BIGINT") for side in (-1, 1))
    rates = ", ".join(f"sum({name} / (ends - begins + 1)) / {_STEP_SECONDS} AS {name}" for name in _METRICS)
    query = (
        f"SELECT {', '.join(f'coalesce(max({name}), 0)' for name in _METRICS)} FROM (SELECT {rates} FROM "
        f"(SELECT *, epoch_us(start_time) // {step_us} AS begins, epoch_us(end_time) // {step_us} AS ends "
        f"FROM {source}) JOIN range({first}, {last} + 1) ON range BETWEEN begins AND ends GROUP BY range)"
    )
    return list(sql.execute(query, values).fetchall()[0])


def _rows_of_host(scores: Files, address: str, since_ns: int, until_ns: int, values: BoundValues) -> str:
    """A FROM clause that ends in a condition; empty if no file reaches the span."""
    first_s, last_s = since_ns // SECOND_NS, until_ns // SECOND_NS
    paths = [path for each, path in scores.items() if first_s <= each.last_s and each.first_s <= last_s]
    if not paths:
        return ""
    high, low = (values.name(half, "UBIGINT") for half in pack_address(address))
    return (
        f"{parquet_files(values.name(literal_paths(paths))[1:])} WHERE high = {high} AND low = {low} "
        f"AND start_time BETWEEN {values.time(since_ns)} AND {values.time(until_ns)}"
    )


def _thresholds(sql: Sql, scores: Files, address: str, is_source: bool, at_ns: int) -> dict[str, float]:
    """Those noted last before the time; nothing if the host was not watched then."""
    values, names = BoundValues(), [f"{metric}_{level}" for metric in _METRICS for level in _LEVELS]
    if not (rows := _rows_of_host(scores, address, at_ns - _FURTHEST_NS, at_ns, values)):
        return {}
    query = (
        f"SELECT {', '.join(names)} FROM {rows} AND is_source = {values.name(is_source)} "
        "ORDER BY start_time DESC LIMIT 1"
    )
    row = next(iter(sql.execute(query, values).fetchall()), ())
    return {
        name: rate for name, rate in zip(names, row, strict=False) if rate is not None and math.isfinite(rate)
    }


def _compared(direction: str, metric: str, peak: float, levels: dict[str, float]) -> Comparison:
    unit, factor = BY_NAME[metric].unit, BY_NAME[metric].factor
    known = Comparison(
        direction=direction,
        metric=metric,
        unit=unit,
        peak=peak * factor,
        expected=None,
        threshold=None,
        outcome="learning",
    )
    if f"{metric}_expected" not in levels:
        return known
    expected, *rising = (levels[f"{metric}_{level}"] for level in _LEVELS)
    outcome = ("under", "shared-budget", "transfer", "over")[sum(peak > level for level in rising)]
    return {**known, "expected": expected * factor, "threshold": rising[1] * factor, "outcome": outcome}


def expected_rates(
    history: TrafficHistory, address: str, since_ns: int, until_ns: int
) -> list[tuple[float, float]]:
    """Milliseconds, and the bytes a second expected to and from the host together."""

    def work(sql: Sql, scores: Files) -> list[tuple[float, float]]:
        if not (rows := _rows_of_host(scores, address, since_ns, until_ns, values := BoundValues())):
            return []
        query = (
            "SELECT epoch_ms(start_time), sum(rate) FROM (SELECT start_time, max(bytes_expected) AS rate "
            f"FROM {rows} AND isfinite(bytes_expected) GROUP BY start_time, is_source) GROUP BY 1 ORDER BY 1"
        )
        return sql.execute(query, values).fetchall()

    return history.read(work, ("scores",))
