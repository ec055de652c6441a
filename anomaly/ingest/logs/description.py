"""Tells how a log's fields were understood, and which were not."""

from anomaly.ingest.logs.flows import COUNTS
from anomaly.ingest.logs.formats import LogFormat, Naming
from anomaly.ingest.logs.jsonlog import keys_of, without_nesting
from anomaly.ingest.logs.table import TextTable
from anomaly.ingest.logs.vocabulary import NAMES, plain
from anomaly.ingest.tally import Tally

_MOST_LISTED = 60
_VOLUMES = {*COUNTS} - {"flows"}


def describe(
    tally: Tally, names: list[str], fields: dict[str, int], declared: LogFormat | None, place: str | None
) -> None:
    """`place` begins the warning for a log without counts; None leaves that out."""
    used = set(fields.values())
    ignored = [_shown(name) for column, name in enumerate(names) if column not in used][:_MOST_LISTED]
    tally.details["fields"] = {ours: _shown(names[column]) for ours, column in fields.items()}
    tally.details["ignored"] = ignored
    tally.details["counts"] = declared.counts if declared else "deltas"
    if place is not None and not fields.keys() & _VOLUMES:
        listed = f". Ignored: {', '.join(map(repr, ignored))}" if ignored else ""
        tally.warn(
            f"{place}no column counts bytes or packets, so only flows are judged; "
            f"see --column bytes=NAME{listed}"
        )


def describe_objects(
    tally: Tally, table: TextTable, naming: Naming, declared: LogFormat | None, expects_counts: bool
) -> None:
    paths = [
        path for path in keys_of(table) if not (declared and declared.pattern and path in declared.markers)
    ]
    places = {plain(name): k for k, path in enumerate(paths) for name in (without_nesting(path), path)}
    names = (declared.names if declared else NAMES) | {
        ours: (plain(it),) for ours, it in naming.mapping.items()
    }
    found = {ours: [places[name] for name in own if name in places] for ours, own in names.items()}
    is_uncounted = expects_counts and not table.gives(*_VOLUMES).any()
    fields = {ours: columns[0] for ours, columns in found.items() if columns}
    describe(tally, paths, fields, declared, "" if is_uncounted else None)


def _shown(name: str) -> str:
    return name[:60].encode(errors="replace").decode()
