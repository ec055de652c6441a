"""Cutting a delimited file into tables, without its comments, repeated headers and summaries."""

import re

import numpy as np

from anomaly.ingest.logs.cells import NINE, ZERO
from anomaly.ingest.logs.delimited import Shape, split_rows
from anomaly.ingest.logs.formats import Naming
from anomaly.ingest.logs.headers import zeek_layout
from anomaly.ingest.logs.layout import TIMES, Layout
from anomaly.ingest.logs.preview import Line
from anomaly.ingest.logs.table import MAX_ROWS, TextTable, blank_spans

_MAX_CELLS = 1 << 19
_HASH = ord("#")
_NFDUMP_SUMMARY = re.compile(rb'"?(?:Summary|No matching flows|flows\W+bytes\W|\d+(?:\W+\d+){5}\W*$)')
_WITH_SPARES = ("src_addr", "dst_addr", "src_port", "dst_port", "protocol")
_LOOSE_ENDS = ("zeek-tsv", "argus")  # labels are appended to these, in any number of fields


class RowSplitter:
    def __init__(self, layout: Layout, naming: Naming) -> None:
        self._naming = naming
        self._adopt(layout)

    def _adopt(self, layout: Layout) -> None:
        self._layout = layout
        declared = self._naming.format_of(layout.names) if layout.kind != "samples" else None
        self._formats = (declared,) if declared else ()
        # Where the best column is empty, as for tshark's TCP and UDP ports, the format's next one serves.
        found = self._naming.columns_in(layout.names) if declared else {}
        spare = [
            (name, column)
            for name in _WITH_SPARES
            if name in layout.fields
            for column in found.get(name, [])[1:]
        ]
        columns = list(dict.fromkeys([*layout.fields.values(), *(column for _, column in spare)]))
        self._spare = [(name, columns.index(column)) for name, column in spare]
        columns += layout.wide
        self._slot_of_column = np.full(max(columns) + 1, -1, np.int32)
        self._slot_of_column[columns] = np.arange(len(columns))
        self._slots = {name: columns.index(column) for name, column in layout.fields.items()}
        self._slot_count = len(columns)

    def __call__(self, text: bytes, at: int, more: bool) -> tuple[TextTable, int]:
        data = np.frombuffer(text, np.uint8)
        if self._layout.format == "zeek-tsv":
            data, more = self._up_to_next_header(text, at, more)
        rows = max(min(MAX_ROWS, _MAX_CELLS // self._slot_count, len(data) - at), 1)
        spans, shape = blank_spans(self._slot_count, rows), Shape(np.zeros(rows, "i4"), np.zeros(rows, "i4"))
        size, stop = split_rows(
            data, at, more, ord(self._layout.delimiter), self._slot_of_column, spans, shape
        )
        table = TextTable(text, spans, size, self._slots, formats=self._formats, format_of=len(self._formats))
        for name, slot in self._spare:
            own, empty = self._slots[name], np.flatnonzero(~table[name].given())
            spans.starts[own, empty], spans.ends[own, empty] = (
                spans.starts[slot, empty],
                spans.ends[slot, empty],
            )
        short = shape.widths[:size] < len(self._slot_of_column)
        self._pass_over_notes(table, short)
        table.reject(short, "row has too few fields")
        if self._layout.format not in _LOOSE_ENDS:
            table.reject(shape.filled[:size] > len(self._layout.names), "row has more fields than the header")
        return table, stop

    def _up_to_next_header(self, text: bytes, at: int, more: bool) -> tuple[np.ndarray, bool]:
        """Zeek logs that were joined may each have their own columns."""
        if text.startswith(b"#fields", at) and (end := text.find(b"\n", at)) > 0:
            self._adopt(zeek_layout(Line(0, text[at:end].decode(errors="replace")), self._naming))
        mark = text.find(b"#", at + 1)  # much quicker than looking for the whole word
        following = text.find(b"\n#fields", mark - 1) if mark > 0 else -1
        if following < 0:
            return np.frombuffer(text, np.uint8), more
        return np.frombuffer(text, np.uint8, following + 1), False

    def _pass_over_notes(self, table: TextTable, short: np.ndarray) -> None:
        layout = self._layout
        time = next(name for name in TIMES if name in table)
        times, heading = table[time], layout.names[layout.fields[time]].encode(errors="surrogateescape")
        lead = table.data.take(times.starts, mode="clip")
        undated = (lead < ZERO) | (lead > NINE) | (times.starts == times.ends)
        commented = table.data[table.spans.offsets[: table.size]] == _HASH
        table.kept &= ~(commented & (undated | short))
        for row in np.flatnonzero((undated | short) & table.kept).tolist():
            is_note = times.raw(row).removeprefix(b"\xef\xbb\xbf") == heading
            if short[row] and not is_note:
                line = table.line(row).strip()
                is_summary = layout.format == "nfdump-csv" and _NFDUMP_SUMMARY.match(line[:200])
                is_note = line.startswith(b"```") or bool(is_summary)
            table.kept[row] = not is_note
