"""What the first lines of a delimited file say about the rest."""

from dataclasses import dataclass

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs.flows import COUNTS
from anomaly.ingest.logs.formats import Naming
from anomaly.ingest.logs.preview import Preview, dated, is_address, is_clock, is_number
from anomaly.ingest.logs.series import NOT_UTF8
from anomaly.ingest.logs.vocabulary import plain
from anomaly.ingest.records import Kind

TIMES = ("start", "timestamp", "end", "logged", "log_date", "purged")

_POINT_NAMES = ("name", "host", "hostname", "link", "interface", "device", "metric", "source", "target", "id")
_ROW_NUMBERS = ("", "Unnamed: 0")  # as pandas saves its index, once and twice
_SIGNATURES = {
    "zeek-tsv": {"idorigh", "idresph"},
    "argus": {"starttime", "srcaddr", "totpkts"},
    "nfdump-csv": {"ts", "te", "sa", "da", "ibyt"},
    "aws-vpc": {"srcaddr", "dstaddr", "interfaceid"},
}


class NotTraffic(AnomalyError):
    """A table of something else, such as labels or Zeek's DNS log, which a folder may hold too."""


@dataclass(frozen=True)
class Layout:
    format: str
    kind: Kind
    delimiter: str  # a space stands for any run of blanks
    names: list[str]
    fields: dict[str, int]  # the column of each
    skip_lines: int
    wide: tuple[int, ...] = ()  # the columns that are each a point
    remark: str = ""


def header_layout(header: Preview, naming: Naming, time_column: int | None = None) -> Layout:
    """Flows or a rate series, by the names in a header and the rows below it."""
    fields = naming.fields_in(header.names)
    if absent := [theirs for theirs in naming.mapping.values() if not _has(header, theirs)]:
        raise _refusal(header, f"there is no column {absent[0]!r}, which --column names")
    if time_column is not None:
        fields["timestamp"] = time_column
    _join_date_and_clock(header, fields)
    if is_flow_header(header, fields):
        if not fields.keys() & TIMES:
            raise _refusal(header, "no column is a time; name it with --column start=NAME")
        return _flow_layout(header, fields, naming)
    return _series_layout(header, fields, naming)


def is_flow_header(header: Preview, fields: dict[str, int]) -> bool:
    addresses = [fields[name] for name in ("src_addr", "dst_addr") if name in fields]
    if "value" in fields and not fields.keys() & COUNTS and len(addresses) < 2:
        return False
    if any(header.any_in(column, is_address) for column in addresses):
        return True
    return len(addresses) == 2 and not all(header.mostly(column, is_number) for column in addresses)


def _has(header: Preview, name: str) -> bool:
    return name in header.names or plain(name) in filter(None, map(plain, header.names))


def _refusal(header: Preview, cause: str) -> AnomalyError:
    shown = ", ".join(repr(name[:40]) for name in header.names[:30])
    return AnomalyError(f"line {header.line}: {cause}. The columns are {shown}")


def _join_date_and_clock(header: Preview, fields: dict[str, int]) -> None:
    dates = [column for column, name in enumerate(header.names) if plain(name) in ("date", "day")]
    for name in ("start", "timestamp"):
        if dates and name in fields and header.any_in(fields[name], is_clock):
            fields["clock"], fields[name] = fields[name], dates[0]
            return


def _flow_layout(header: Preview, fields: dict[str, int], naming: Naming) -> Layout:
    plains = set(map(plain, header.names))
    known = [name for name, signature in _SIGNATURES.items() if signature <= plains]
    if {"firstseen", "duration", "srcaddr"} <= plains:  # its later layout
        known.append("nfdump-csv")
    for name in ("point", "value"):
        fields.pop(name, None)
    declared = naming.format_of(header.names)
    name = known[0] if known else declared.name if declared else "flow-csv"
    kind: Kind = declared.rows if declared else "flows"
    return Layout(name, kind, header.delimiter, header.names, fields, header.line)


def _series_layout(header: Preview, found: dict[str, int], naming: Naming) -> Layout:
    named = [name for name in ("timestamp", "start", "end") if name in found]
    if not named:
        raise _refusal(header, "no column is a time; name it with --column timestamp=NAME")
    # A point may be called "first" or "end".
    times = [name for name in named if dated(header.column(found[name])).any()]
    time = found[next(name for name in (*naming.mapping, *times, *named) if name in named)]
    fields = {"timestamp": time} | {
        name: found[name] for name in ("clock", "point", "value") if name in found
    }
    used = {*fields.values(), *(found[name] for name in times)}
    others = [column for column, name in enumerate(header.names) if name not in _ROW_NUMBERS]
    others = [column for column in others if column not in used]
    texts = [column for column in others if header.column(column) and not header.any_in(column, is_number)]
    if "point" not in fields:
        if sum(header.any_in(column, is_address) for column in texts) > 1:
            raise _refusal(
                header, "these look like flows; give --column src_addr=NAME --column dst_addr=NAME"
            )
        if (point := _point_column(header, time, others if "value" in fields else texts, texts)) is not None:
            fields["point"] = point
    numeric = sorted(set(others) - set(texts) - set(fields.values()))
    if "value" not in fields:
        if "point" in fields:
            numeric = [column for column in numeric if header.column(column)] or numeric
        if not numeric:
            raise NotTraffic(*_refusal(header, "no column holds numbers; see --column value=NAME").args)
        if "point" in fields and len(numeric) > 1:
            raise _refusal(header, "say which column holds the rate with --column value=NAME")
        if "point" not in fields and (len(numeric) > 1 or plain(header.names[numeric[0]]) != "value"):
            return _wide_layout(header, fields, numeric, texts)
        fields["value"] = numeric[0]
    unread = [] if "point" in fields else [column for column in others if column not in fields.values()]
    return _layout_of_rates(header, fields, [], unread)


def _point_column(header: Preview, time: int, candidates: list[int], texts: list[int]) -> int | None:
    """One with a usual name, or else the text that tells apart rows of the same time."""
    for name in _POINT_NAMES:
        for column in candidates:
            if plain(header.names[column]) == name:
                return column
    rows = [row for row in header.rows if len(row) == len(header.names)]
    times = len({row[time] for row in rows})
    telling = [
        column for column in texts if len({(row[time], row[column]) for row in rows}) >= 2 * times - 1 > 1
    ]
    if len(telling) > 1:
        raise _refusal(header, "times repeat; say which column names the point with --column point=NAME")
    return telling[0] if telling else None


def _wide_layout(header: Preview, fields: dict[str, int], columns: list[int], texts: list[int]) -> Layout:
    seen = set()
    for name in (header.names[column] for column in columns):
        if name.encode(errors="replace").decode() != name:
            shown = name.encode(errors="surrogateescape").decode(errors="replace")
            raise AnomalyError(f"line {header.line}: {shown!r} {NOT_UTF8}")
        if name in seen:
            raise _refusal(header, f"two columns are named {name!r}; rename one")
        seen.add(name)
    return _layout_of_rates(header, fields, columns, texts)


def _layout_of_rates(header: Preview, fields: dict[str, int], wide: list[int], unread: list[int]) -> Layout:
    shown = ", ".join(repr(header.names[column][:40]) for column in unread[:5])
    remark = f"not read: column {shown}; if one names the point, give --column point=NAME" if unread else ""
    return Layout(
        "series-csv", "samples", header.delimiter, header.names, fields, header.line, tuple(wide), remark
    )
