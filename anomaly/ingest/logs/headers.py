"""Finding a delimited file's header, below any titles, or its columns if it has none."""

import re
from collections.abc import Iterator
from itertools import pairwise

from anomaly.ingest.logs.flows import COUNTS
from anomaly.ingest.logs.formats import Naming
from anomaly.ingest.logs.layout import TIMES, Layout, NotTraffic, header_layout, is_flow_header
from anomaly.ingest.logs.preview import (
    Line,
    Preview,
    dated,
    first_lines,
    is_address,
    is_clock,
    is_number,
    split_line,
)

DELIMITERS = "\t;|, "

_AWS_DEFAULT = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end action "
    "log-status"
)
_AWS_ROW = re.compile(r"\s*(\d{4}-\S+Z\s+)?2\s+(?:\d{12}|unknown)\s+eni-\w+(?:\s+\S+){11}\s*")
_TRACE_ROW = re.compile(r"\s*(\d{1,12}(?:\.\d*)?)(?:\s*([,;])\s*|\s+)(\d{1,7})\s*")
_TRACE_HEADER = re.compile(r"(?i)\W*[\w.]+\W+(?:bytes|size|length|len|frame\.len)\W*")
_NOTES = ("#", "```")
_TIME_COLUMNS = 8  # a time column with no usual name is looked for among the first few


def find_layout(head: bytes, naming: Naming) -> Layout | None:
    """`head` is whole lines of UTF-8. None if they are not a table that has times."""
    lines = first_lines(head)
    for index, line in enumerate(lines):
        if line.text.startswith("#fields"):
            path = next((each.text[6:] for each in lines[:index] if each.text.startswith("#path")), "")
            return zeek_layout(line, naming, path.strip())
    if layout := _aws_default(lines, naming) or (None if naming.mapping else _packet_trace(lines)):
        return layout
    headers = list(_named_headers(lines, naming))
    best = max(headers, key=lambda scored: scored[0], default=None)
    if best and best[0][0]:
        return header_layout(best[1], naming)
    return _by_values(lines, naming) or (header_layout(best[1], naming) if best else None)


def zeek_layout(line: Line, naming: Naming, path: str = "") -> Layout:
    delimiter = line.text[7:8] if line.text[7:8] in tuple(DELIMITERS) else "\t"
    names = split_line(line.text[8:], delimiter)
    fields = naming.fields_in(names)
    if not ({"start", "src_addr"} <= fields.keys() and fields.keys() & {"zeek_state", *COUNTS}):
        what = f"{path[:40]!r} log" if path else "log"
        raise NotTraffic(f"this Zeek {what} has no counts of connections; give conn.log")
    return Layout("zeek-tsv", "flows", delimiter, names, fields, line.number)


def _aws_default(lines: list[Line], naming: Naming) -> Layout | None:
    first = next((line for line in lines if not line.text.startswith(_NOTES)), None)
    if not first or not (row := _AWS_ROW.fullmatch(first.text[:1000])):
        return None
    names = ["exported"] * bool(row[1]) + _AWS_DEFAULT.split()  # CloudWatch puts a time in front
    return Layout("aws-vpc", "flows", " ", names, naming.fields_in(names), first.number - 1)


def is_aws_default(lines: list[Line]) -> bool:
    return _aws_default(lines, Naming()) is not None


def _packet_trace(lines: list[Line]) -> Layout | None:
    """Seconds and bytes. Whole or evenly spaced times make a rate series instead."""
    data = [line for line in lines if not line.text.startswith(_NOTES)]
    titled = bool(data and _TRACE_HEADER.fullmatch(data[0].text[:100]))
    data = data[titled:]
    rows = [_TRACE_ROW.fullmatch(line.text[:100]) for line in data]
    times = [float(row[1]) for row in rows if row]
    if not rows or not rows[0] or len(times) < 0.9 * len(rows) or all(time.is_integer() for time in times):
        return None
    gaps = sorted(later - earlier for earlier, later in pairwise(times))
    if len(gaps) > 3 and 0 < gaps[len(gaps) * 9 // 10] < 1.1 * gaps[len(gaps) // 10]:
        return None
    delimiter = rows[0][2] or " "
    # A rate series is saved like this too, but even an unsteady poller's samples are not bursty.
    if (titled or delimiter != " ") and not _is_bursty(gaps):
        return None
    fields = {"timestamp": 0, "bytes": 1}
    return Layout("packet-trace", "packets", delimiter, ["seconds", "bytes"], fields, data[0].number - 1)


def _is_bursty(gaps: list[float]) -> bool:
    """Of sorted gaps in seconds."""
    count = len(gaps)
    return count > 3 and 0 <= gaps[count // 2] < 1 and gaps[count * 9 // 10] > 3 * gaps[count // 10]


def _named_headers(lines: list[Line], naming: Naming) -> Iterator[tuple[tuple[int, ...], Preview]]:
    """Every line that names a time or an address, scored by how well the rows below bear it out."""
    for delimiter in DELIMITERS:
        rows = [split_line(line.text, delimiter) for line in lines]
        for index, names in enumerate(rows):
            if len(names) < 2 or is_number(names[0]) or names[0][:4].isdigit():
                continue
            fields = naming.fields_in(names)
            if not fields.keys() & {*TIMES, "src_addr", "dst_addr"}:
                continue
            header = Preview(lines[index].number, delimiter, names, rows[index + 1 :])
            confirmed = _is_confirmed(header, fields)
            if confirmed or (delimiter != " " and _could_be_all(header, fields)) or len(fields) > 5:
                fits = sum(len(row) == len(names) for row in header.rows) > len(header.rows) / 2
                is_detail = dated(names[:_TIME_COLUMNS]).any()  # such as "Date, 2024-01-31"
                yield (confirmed, not is_detail, fits, len(fields), delimiter != " "), header


def _is_confirmed(header: Preview, fields: dict[str, int]) -> bool:
    if is_flow_header(header, fields):
        return any(
            header.any_in(fields[name], is_address) for name in ("src_addr", "dst_addr") if name in fields
        )
    below = header._replace(rows=[row for row in header.rows if len(row) > 1])
    columns = [below.column(fields[name]) for name in TIMES if name in fields]
    return any(dated(cells, earliest_ns=0).any() or any(map(is_clock, cells)) for cells in columns)


def _could_be_all(header: Preview, fields: dict[str, int]) -> bool:
    """A header with no rows, or with none that can be read, which is an error and not an unrelated file."""
    return len(fields) > 1 or all(len(row) == len(header.names) for row in header.rows)


def _by_values(lines: list[Line], naming: Naming) -> Layout | None:
    """A table whose time column has no usual name, or which has no header."""
    for delimiter in DELIMITERS:
        rows = [split_line(line.text, delimiter) for line in lines]
        for index, row in enumerate(rows):
            if len(row) < 2 or (not is_number(row[-1]) and not any(map(is_number, row[1:_TIME_COLUMNS]))):
                continue
            is_time = dated(row[:_TIME_COLUMNS])
            alike = sum(len(other) == len(row) for other in rows[index:])
            if not is_time.any() or alike < 0.8 * len(rows[index:]) or index > alike + 5:
                continue
            time = int(is_time.argmax())
            if index and len(rows[index - 1]) == len(row) and not lines[index - 1].text.startswith("# "):
                header = Preview(lines[index - 1].number, delimiter, rows[index - 1], rows[index:])
                return header_layout(header, naming, time)
            if time == 0 and len(row) <= 3 and (len(row) == 2 or not (is_number(row[1]) or is_clock(row[1]))):
                names = ["timestamp", "point", "value"] if len(row) == 3 else ["timestamp", "value"]
                return header_layout(
                    Preview(lines[index].number - 1, delimiter, names, rows[index:]), Naming()
                )
            raise NotTraffic(
                f"line {lines[index].number}: the table has no header; add a line of column names"
            )
    return None
