"""Answers from the history: totals by a key, the same over time, and single flows."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import duckdb
import numpy as np
from typing_extensions import TypedDict

from anomaly.core.addresses import format_address
from anomaly.core.errors import AnomalyError
from anomaly.core.protocols import TCP, flag_names, protocol_name
from anomaly.core.units import DAY_SECONDS, SECOND_NS, format_time
from anomaly.history.database import SUM_SECONDS, cause_of, limited
from anomaly.history.folder import HistoryFolder, Table
from anomaly.history.question import Measure, Question, TrafficFilter
from anomaly.history.selection import BoundValues, Files, FlowSelection

MEASURES: tuple[Measure, ...] = ("bytes", "packets", "flows")
NO_ADDRESS = "unknown"

_STEPS = (5, 10, 30, 60, 300, 600, 1800, 3600, 10800, 21600, *(n * DAY_SECONDS for n in (1, 7, 30, 365)))
_MOST_STEPS = 300
_MOST_LOOKED_UP = 100_000  # addresses, for their networks; the quieter ones beyond count as others
_LONGEST_FLOW_NS = 3600 * SECOND_NS  # how far back to look for flows that were still going on
_ATTEMPTS = 4
_SUMS = ", ".join(f"sum({name}) AS {name}" for name in MEASURES)
_SRC, _DST = "(src_high, src_low)", "(dst_high, dst_low)"

Result = TypeVar("Result")
Sql = duckdb.DuckDBPyConnection


class Totals(TypedDict):
    bytes: int
    packets: int
    flows: int


class Group(Totals):
    key: str | int


class TrafficTotals(TypedDict):
    groups: list[Group]
    total: Totals
    """Of all that meets the filter, whatever the limit."""
    notes: list[str]
    """Where the history has only sums."""


class Stack(TrafficTotals):
    start: str
    step_seconds: int
    rates: list[list[float]]
    """For each group and then for the others, the measure a second in each step."""


class KeptFlow(Totals):
    start: str
    seconds: float
    src: str
    src_port: int
    dst: str
    dst_port: int
    protocol: str
    tcp_flags: str


class TrafficHistory:
    """`network_of` names the autonomous system of an address."""

    def __init__(
        self, path: Path, network_of: Callable[[str], str | None] | None = None, seconds: float = 20
    ) -> None:
        self.folder = HistoryFolder(path)
        self._network_of, self._seconds = network_of, seconds

    def span(self) -> tuple[int, int] | None:
        segments = [each for files in self.folder.segments("flows", "sums") for each in files]
        if not segments:
            return None
        return min(s.first_s for s in segments) * SECOND_NS, (max(s.last_s for s in segments) + 1) * SECOND_NS

    def totals(self, question: Question, step_seconds: int | None = None) -> TrafficTotals:
        """`step_seconds` is for `time`; by default it follows from the span."""
        step = (step_seconds or self._steps(question)[2]) if question.by == "time" else SUM_SECONDS
        return self.read(lambda sql, flows, sums: self._totals(sql, flows, sums, question, step)[0])

    def stack(self, question: Question) -> Stack:
        first_ns, count, step = self._steps(question)

        def work(sql: Sql, flows: Files, sums: Files) -> Stack:
            answer, members = self._totals(sql, flows, sums, question, SUM_SECONDS)
            values, width = BoundValues(), len(answer["groups"])
            chosen = FlowSelection(flows, sums, question, values, step)
            rates = np.zeros((width + 1, count))
            if chosen.sql and members:
                keys = _key_columns(question, values, step)
                table = np.array(members, np.uint64).T
                sql.register("members", {f"m{at}": column.copy() for at, column in enumerate(table)})
                same = " AND ".join(f"({key}) = m{at + 1}" for at, key in enumerate(keys))
                query = (
                    f"SELECT coalesce(m0, {width}), {_step_number(values, step)}, "
                    f"sum({question.sort or 'bytes'}) FROM {chosen.sql} LEFT JOIN members ON "
                    f"{same} GROUP BY ALL"
                )
                for group, number, amount in sql.execute(query, values).fetchall():
                    rates[group, min(max(number - first_ns // SECOND_NS // step, 0), count - 1)] += (
                        amount / step
                    )
            start = format_time(first_ns)
            return {
                **answer,
                "notes": _notes(chosen),
                "start": start,
                "step_seconds": step,
                "rates": rates.tolist(),
            }

        return self.read(work)

    def new_peers(self, question: Question, earlier_ns: int) -> list[Group]:
        """Those that the address did not meet between `earlier_ns` and the question's span."""

        def work(sql: Sql, flows: Files, sums: Files) -> list[Group]:
            values = BoundValues()
            before = question.model_copy(update={"since": earlier_ns, "until": question.since})
            now, then = (FlowSelection(flows, sums, each, values).sql for each in (question, before))
            if not (now and then):
                return []
            high, low = _key_columns(question, values, 0)
            query = (
                f"SELECT {high} AS high, {low} AS low, {_SUMS} FROM {now} "
                f"ANTI JOIN (SELECT DISTINCT {high} AS a, {low} AS b FROM {then}) "
                f"ON a = {high} AND b = {low} GROUP BY ALL HAVING (high | low) != 0 "
                f"ORDER BY bytes DESC, high, low LIMIT {values.name(question.limit)}"
            )
            return [_group(_address(*row[:2]), row[2:]) for row in sql.execute(query, values).fetchall()]

        return self.read(work)

    def flows(self, wanted: TrafficFilter, sort: Measure, limit: int) -> list[KeptFlow]:
        """The largest of those that were going on in the span, with the rows of a connection joined."""

        def work(sql: Sql, flows: Files, sums: Files) -> list[KeptFlow]:
            values, since_ns = BoundValues(), wanted.since or 0
            wider = wanted.model_copy(update={"since": max(since_ns - _LONGEST_FLOW_NS, 0)})
            if not (source := FlowSelection(flows, sums, wider, values, whole_rows=True).sql):
                return []
            query = (
                "SELECT epoch_ns(min(start_time)), epoch_ns(max(end_time)), "
                f"{_SRC}, src_port, {_DST}, dst_port, protocol, bit_or(tcp_flags), {_SUMS} "
                f"FROM {source} WHERE end_time >= {values.time(since_ns)} "
                f"GROUP BY ALL ORDER BY {sort} DESC, bytes DESC, 1 LIMIT {values.name(limit)}"
            )
            return [_flow(*row) for row in sql.execute(query, values).fetchall()]

        return self.read(work)

    def read(self, work: Callable[..., Result], tables: Sequence[Table] = ("flows", "sums")) -> Result:
        """Gives `work` a connection and each table's files, again if a writer replaced one meanwhile."""
        with limited(self._seconds) as sql:
            for _ in range(_ATTEMPTS):
                files = self.folder.segments(*tables)
                try:
                    return work(sql, *files)
                except (duckdb.InterruptException, duckdb.OutOfMemoryException):
                    raise
                except duckdb.Error as error:
                    cause = cause_of(error)
                    if all(path.exists() for table in files for path in table.values()):
                        break
        raise AnomalyError(f"{self.folder.path}: the history cannot be read: {cause}")

    def _steps(self, wanted: TrafficFilter) -> tuple[int, int, int]:
        """The first step's start, how many there are, and their length in seconds."""
        first_ns, last_ns = self.span() or (0, 1)
        since_ns = first_ns if wanted.since is None else wanted.since
        until_ns = max(last_ns if wanted.until is None else wanted.until, since_ns + 1)
        least = (until_ns - since_ns) / SECOND_NS / _MOST_STEPS
        flows, sums = self.folder.segments("flows", "sums")
        if FlowSelection(flows, sums, wanted, BoundValues(), 1).is_rough:
            least = max(least, SUM_SECONDS)
        step = next(each for each in _STEPS if each >= least)
        first = since_ns // (step * SECOND_NS)
        return first * step * SECOND_NS, (until_ns - 1) // (step * SECOND_NS) - first + 1, step

    def _totals(
        self, sql: Sql, flows: Files, sums: Files, question: Question, step: int
    ) -> tuple[TrafficTotals, list[tuple[int, ...]]]:
        """Also the keys that make up the groups, each after its group's number."""
        if question.by == "asn" and not self._network_of:
            raise AnomalyError("grouping by asn needs an MMDB file of networks; give --mmdb")
        values, sort = BoundValues(), question.sort or "bytes"
        chosen = FlowSelection(flows, sums, question, values, step)
        rows = []
        if chosen.sql:
            keys = _key_columns(question, values, step)
            names = ", ".join(f"k{at}" for at in range(len(keys)))
            order = names if question.by == "time" and not question.sort else f"{sort} DESC, {names}"
            limit = values.name(_MOST_LOOKED_UP if question.by == "asn" else question.limit, "BIGINT")
            query = (
                "WITH groups AS MATERIALIZED (SELECT "
                f"{', '.join(f'{k} AS k{at}' for at, k in enumerate(keys))}, "
                f"{_SUMS} FROM {chosen.sql} GROUP BY ALL) "
                f"SELECT * FROM (FROM groups ORDER BY {order} LIMIT {limit}) AS top, "
                f"(SELECT sum(bytes) AS b, sum(packets) AS p, sum(flows) AS f FROM groups) ORDER BY {order}"
            )
            rows = sql.execute(query, values).fetchall()
        by_label = defaultdict(list)
        for row in rows:
            by_label[self._label(question, row[:-6], step)].append(row)
        groups = [
            _group(label, [sum(row[at] for row in part) for at in (-6, -5, -4)])
            for label, part in by_label.items()
        ]
        if question.by == "asn":
            groups = sorted(groups, key=lambda group: -group[sort])[: question.limit]
        members = [(at, *row[:-6]) for at, group in enumerate(groups) for row in by_label[group["key"]]]
        total = _counts(rows[0][-3:] if rows else (0, 0, 0))
        return TrafficTotals(groups=groups, total=total, notes=_notes(chosen)), members

    def _label(self, question: Question, key: Sequence[int], step: int) -> str | int:
        if question.by == "time":
            return format_time(key[0] * step * SECOND_NS)
        if len(key) == 1:
            return protocol_name(key[0]) if question.by == "protocol" else key[0]
        if question.by == "asn" and self._network_of:
            return (any(key) and self._network_of(_address(*key))) or NO_ADDRESS
        return " ↔ ".join(_address(*key[at : at + 2]) for at in range(0, len(key), 2))


def _key_columns(question: Question, values: BoundValues, step: int) -> list[str]:
    by, halves = question.by, ("high", "low")
    if by == "time":
        return [_step_number(values, step)]
    if by in ("port", "protocol"):
        return [by]
    if by in ("peer", "asn") and (question.address or question.peer):
        return [f"if(outbound, dst_{half}, src_{half})" for half in halves]
    if by == "peer":
        is_lower = "src_high < dst_high OR (src_high = dst_high AND src_low <= dst_low)"
        return [
            f"if({is_lower}, {a}_{h}, {b}_{h})" for a, b in (("src", "dst"), ("dst", "src")) for h in halves
        ]
    return [f"{'dst' if by == 'dst' else 'src'}_{half}" for half in halves]


def _step_number(values: BoundValues, step: int) -> str:
    return f"epoch_us(start_time) // {values.name(step * 10**6, 'BIGINT')}"


def _address(high: int, low: int) -> str:
    return format_address(high, low) if high or low else NO_ADDRESS


def _counts(counts: Sequence[int]) -> Totals:
    return Totals(bytes=counts[0], packets=counts[1], flows=counts[2])


def _group(key: str | int, counts: Sequence[int]) -> Group:
    return {"key": key, **_counts(counts)}


def _flow(
    start_ns: int,
    end_ns: int,
    src: Any,
    src_port: int,
    dst: Any,
    dst_port: int,
    protocol: int,
    flags: int,
    *counts: int,
) -> KeptFlow:
    return {
        "start": format_time(start_ns),
        "seconds": (end_ns - start_ns) / SECOND_NS,
        "src": _address(*src),
        "src_port": src_port,
        "dst": _address(*dst),
        "dst_port": dst_port,
        "protocol": protocol_name(protocol),
        "tcp_flags": flag_names(flags) if protocol == TCP and flags else "",
        **_counts(counts),
    }


def _notes(chosen: FlowSelection) -> list[str]:
    notes = []
    if chosen.summed:
        notes.append(
            f"Around this span {chosen.summed:,} flows came faster than the history's rate, "
            f"and are kept only as sums: the addresses that they lost show as {NO_ADDRESS}."
        )
    if chosen.is_rough:
        notes.append(
            f"Some flows of this span have expired. Their sums go by {SUM_SECONDS // 60} minutes and by the "
            "service's port."
        )
    return notes
