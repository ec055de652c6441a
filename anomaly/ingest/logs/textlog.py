"""Reading any text log: its tables become batches, and what they lose goes on the tally."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs.bandwidths import unit_in
from anomaly.ingest.logs.conventions import Conventions
from anomaly.ingest.logs.dates import NO_TIME
from anomaly.ingest.logs.description import describe, describe_objects
from anomaly.ingest.logs.flows import read_flows
from anomaly.ingest.logs.jsonlog import ObjectSplitter, holds_samples, json_format
from anomaly.ingest.logs.layout import Layout
from anomaly.ingest.logs.memory import UnstatedRates
from anomaly.ingest.logs.rows import RowSplitter
from anomaly.ingest.logs.series import PointNames, read_long, read_trace, read_wide
from anomaly.ingest.logs.series_checks import series_warnings
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.logs.table import TextTable, tables
from anomaly.ingest.records import REVERSE, Batch, Records, Samples
from anomaly.ingest.tally import Tally

MAX_UNDECIDED = 64 << 20  # bytes held back while looking for a value that settles an ambiguity

_ADVICE = "see docs/reference/logs.md for the spellings that are read, and --column for other names"

Converter = Callable[[TextTable, Conventions], Batch]


def read_delimited(
    head: bytes, rest: Iterable[bytes], layout: Layout, tally: Tally, settings: LogSettings
) -> Iterator[Batch]:
    tally.format = layout.format
    if layout.remark:
        tally.warn(f"line {layout.skip_lines}: {layout.remark}")
    conventions, points, naming = Conventions(settings), PointNames(), settings.naming
    is_trace = layout.format == "packet-trace"
    if layout.kind != "samples" and not is_trace:
        describe(
            tally, layout.names, layout.fields, naming.format_of(layout.names), f"line {layout.skip_lines}: "
        )
    if layout.delimiter == ";":  # the delimiter of places that write decimal commas
        conventions.usual_decimal = None
    if layout.format not in (
        "zeek-tsv",
        "packet-trace",
    ):  # these may count seconds from the start of a capture
        conventions.spreadsheet_days = None
    wide = tuple(layout.names[column] for column in layout.wide)
    if layout.kind == "samples" and not settings.unit:
        _warn_of_units(wide or (layout.names[layout.fields["value"]],), tally)

    def convert(table: TextTable, conventions: Conventions) -> Batch:
        if is_trace:
            return Batch("packets", read_trace(table, conventions))
        if layout.kind != "samples":
            return Batch(layout.kind, read_flows(table, conventions).records)
        if wide:
            return Batch("samples", read_wide(table, conventions, wide))
        return Batch("samples", read_long(table, conventions, points)[0])

    body = b"".join(head.split(b"\n", layout.skip_lines)[layout.skip_lines :])
    chunks: Iterable[bytes] = chain([body], rest)
    if layout.delimiter == " ":
        chunks = (chunk.replace("\N{NO-BREAK SPACE}".encode(), b" ") for chunk in chunks)
    found = tables(chunks, RowSplitter(layout, naming), layout.skip_lines + 1)
    may_be_empty = layout.format not in ("flow-csv", "series-csv")  # a tool's log of a quiet hour
    return _accounted(_settled(found, convert, conventions), tally, may_be_empty)


def _warn_of_units(names: tuple[str, ...], tally: Tally) -> None:
    """Values stay as written unless asked, since the name, with its unit, is shown beside them."""
    for name in names:
        if unit := unit_in(name):
            tally.warn(f"capacities take {name[:40]!r} as bit/s unless you give --unit {unit}")
            return


def read_json(head: bytes, rest: Iterable[bytes], tally: Tally, settings: LogSettings) -> Iterator[Batch]:
    tool, naming = json_format(head), settings.naming
    found = tables(chain([head], rest), ObjectSplitter(naming))
    first = next(found, None)
    if first is None or not (first.kept.any() or first.rejections or tool):
        tally.format = tool or "flow-json"
        tally.warn("the log has no records")
        return
    if absent := [theirs for ours, theirs in settings.columns.items() if not first.gives(ours).any()]:
        raise AnomalyError(f"no object near the start has the key {absent[0]!r}, which --column names")
    is_series, points = not tool and holds_samples(first).mean() > 0.5, PointNames()
    number = int(np.bincount(np.atleast_1d(first.format_of)).argmax())
    declared = naming.formats[number - 1] if number else None
    tally.format = tool or (declared.name if declared else "series-json" if is_series else "flow-json")
    if not is_series:
        describe_objects(tally, first, naming, declared, expects_counts=not tool)

    def convert(table: TextTable, conventions: Conventions) -> Batch:
        if is_series:
            return Batch("samples", read_long(table, conventions, points)[0])
        return Batch("flows", read_flows(table, conventions, keep_untimed=tool == "pmacct-json").records)

    settled = _settled(chain([first], found), convert, Conventions(settings))
    yield from _accounted(settled, tally, may_be_empty=tool is not None)


def _settled(
    found: Iterable[TextTable], convert: Converter, conventions: Conventions
) -> Iterator[tuple[TextTable, Batch]]:
    """Tables with an ambiguous value wait for a later one that shows how the file is written."""
    waiting: list[TextTable] = []
    for table in found:
        attempt = table.copy()
        batch = convert(attempt, conventions)
        if not waiting and not conventions.was_in_doubt():
            yield attempt, batch
            continue
        waiting.append(table)
        if not conventions.doubts:
            conventions.start_again()
            yield from ((each, convert(each, conventions)) for each in waiting)
            waiting.clear()
        elif sum(each.nbytes for each in waiting) > MAX_UNDECIDED:
            break
    if waiting:
        raise AnomalyError(conventions.doubts[0])


def _accounted(
    settled: Iterable[tuple[TextTable, Batch]], tally: Tally, may_be_empty: bool
) -> Iterator[Batch]:
    first_fault, any_used, rates = "", False, UnstatedRates()
    for table, batch in settled:
        for cause, rows, value, expected in sorted(table.rejections, key=lambda each: each.rows[0]):
            place = "" if expected or cause in tally.skipped else f"{table.place(rows[0])}, {value}"
            tally.skip(cause, len(rows), place)
            first_fault = first_fault or (place and f"{place}: {cause}")
        for row, remark in table.remarks:
            if not any(warning.endswith(remark) for warning in tally.warnings):
                tally.warn(f"{table.place(row)}: {remark}")
        if isinstance(batch.rows, Samples) and not any_used:
            for warning in series_warnings(batch.rows):
                tally.warn(warning)
        any_used |= batch.rows.size > 0
        if isinstance(batch.rows, Records) and (batch.rows.start_ns == NO_TIME).any():
            batch = Batch(batch.kind, _without_untimed(batch.rows, tally))
        if isinstance(batch.rows, Records) and "sampling_rate" in table:
            batch = Batch(batch.kind, rates.with_held(batch.rows))
        if batch.rows.size:
            yield batch
    if (held := rates.release()).size:
        yield Batch("flows", held)
    if rates.scaled:
        tally.warn(
            f"{rates.scaled:,} records state no sampling rate, and take the one of their exporter's others"
        )
    if any_used:
        return
    if first_fault:
        raise AnomalyError(f"{first_fault}. No row can be read; {_ADVICE}")
    if not may_be_empty:
        raise AnomalyError("there are no rows of flows or rates to read")
    tally.warn("the log has no flows")


def _without_untimed(records: Records, tally: Tally) -> Records:
    """pmacct writes times only when asked to. Such records are in the totals, but no slot can take them."""
    untimed = records.take(records.start_ns == NO_TIME)
    count = int((untimed.marks & REVERSE == 0).sum())
    tally.records += count
    tally.packets += int(untimed.packets.sum())
    tally.bytes += int(untimed.bytes.sum())
    tally.details["untimed"] = tally.details.get("untimed", 0) + count
    tally.warn(
        "records with no time are counted but cannot be replayed; add timestamp_start and timestamp_end to "
        "nfacctd's aggregate, or set print_history"
    )
    return records.take(records.start_ns != NO_TIME)
