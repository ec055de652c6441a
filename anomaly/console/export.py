"""Alerts as CSV or JSON, in pieces, so that memory does not grow with their number."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

import orjson

from anomaly.console.models import Detail
from anomaly.core.text import spreadsheet_safe

_MESSAGE_COLUMNS = (
    *("id", "start", "detected_at", "end", "status", "severity", "point", "address"),
    *("metric", "kind", "observed", "expected", "unit", "summary"),
)
COLUMNS = (
    *_MESSAGE_COLUMNS,
    "type",
    "score",
    "sources",
    "destinations",
    "tcpdump",
    "triage",
    "assignee",
    "comments",
    "history",
)
_ROWS_A_PIECE = 500

Row = TypeVar("Row")


def as_csv(entries: Iterable[Detail]) -> Iterator[bytes]:
    yield _csv_lines([COLUMNS], "utf-8-sig")  # without the mark, Excel takes it for a legacy encoding
    for rows in _pieces(map(_row, entries)):
        yield _csv_lines(rows, "utf-8")


def as_json(entries: Iterable[Detail]) -> Iterator[bytes]:
    yield b"["
    for number, piece in enumerate(_pieces(map(orjson.dumps, entries))):
        yield (b",\n" if number else b"\n") + b",\n".join(piece)
    yield b"\n]\n"


def _pieces(rows: Iterator[Row]) -> Iterator[list[Row]]:
    while piece := list(islice(rows, _ROWS_A_PIECE)):
        yield piece


def _csv_lines(rows: Iterable[Iterable[object]], encoding: str) -> bytes:
    text = io.StringIO()
    # Quotes keep a cell whole where the spreadsheet also splits at semicolons or tabs.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue().encode(encoding)


def _row(entry: Detail) -> list[object]:
    alert, evidence = entry["alert"], entry["alert"]["evidence"]
    cells = [
        *(alert.get(column) for column in _MESSAGE_COLUMNS),
        evidence["type"],
        alert["overflow"]["score"],
        " ".join(share["value"] for share in evidence["sources"]),
        " ".join(share["value"] for share in evidence["destinations"]),
        evidence["filters"] and evidence["filters"]["tcpdump"],
        entry["triage"],
        entry["assignee"],
        "\n".join(f"{e['author']}: {e['text']}" for e in entry["history"] if e["action"] == "comment"),
        "\n".join(
            f"{e['at']} {e['author'] or 'anomaly'} {e['action']} {e['text']}".rstrip()
            for e in entry["history"]
        ),
    ]
    return [spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in cells]
