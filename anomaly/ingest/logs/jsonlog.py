"""Cutting JSON logs and messages into tables."""

import json
import re
from contextlib import suppress
from functools import lru_cache

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs import objects
from anomaly.ingest.logs.cells import HASH_SEED
from anomaly.ingest.logs.formats import Naming
from anomaly.ingest.logs.table import MAX_ROWS, FieldSpans, TextTable, blank_spans
from anomaly.ingest.logs.vocabulary import NAMES

BROKEN = "not valid JSON"

_FIELDS = list(NAMES)
# What a record may be nested in: Zeek's Kafka writer, a hit of Elasticsearch or a result of Splunk; and
# within those, what Logstash, Filebeat, Suricata and Google Cloud put a flow's own fields under.
_OUTER, _INNER = ("conn", "_source", "result", ""), ("netflow", "ipfix", "jsonPayload", "")
_OPENING = re.compile(
    rb'(?:\s*+(?://|#|```)[^\n]*+\n)*+[\s\[]*+\{\s*+"|\s*+\[\s*+(?:No matching flows\s*+)?\]\s*+$'
)
_COMMENTS = re.compile(rb"(?:\s*+(?://|#|```|No matching flows)[^\n]*+)++\s*+(?:[{\[\]]|$)")
_SIGNATURES = {
    "suricata-eve": rb'"event_type"\s*:\s*"(?:stats|flow|netflow|alert)"|"flow_id"',
    "zeek-json": rb'"conn_state"|"orig_ip_bytes"',
    "goflow2-json": rb'"sampler_address"|"SamplerAddress"',
    "nfdump-json": rb'"export_sysid"|"(?:src4|src6)_addr"',
    "pmacct-json": rb'"ip_src"|"ip_dst"|"peer_ip_src"|"event_type"\s*:\s*"purge',
}


def is_json(head: bytes) -> bool:
    return bool(_OPENING.match(head))


def json_format(head: bytes) -> str | None:
    """The tool that wrote it, if known."""
    return next((name for name, pattern in _SIGNATURES.items() if re.search(pattern, head[: 1 << 16])), None)


def holds_samples(table: TextTable) -> np.ndarray:
    """The rows that are a rate and not a flow."""
    return table.gives("value", "point") & ~table.gives("src_addr", "dst_addr", "event")


class ObjectSplitter:
    """Each object is read by the first format whose markers it has."""

    def __init__(self, naming: Naming) -> None:
        self.ends: np.ndarray | None = None  # marks off messages in the text
        self._naming = naming
        markers = dict.fromkeys(marker for each in naming.formats for marker in each.markers)
        self._bits = {marker: 1 << bit for bit, marker in enumerate(markers)}
        if len(markers) > 64:
            raise AnomalyError("the formats have too many different names under `has`")
        self._keys: dict[int, objects.Keys] = {}
        self._usual = 0  # the format of the last rows, which saves a second pass

    def __call__(self, text: bytes, at: int, more: bool) -> tuple[TextTable, int]:
        first = self._usual
        spans, scratch, size, stop = self._split(text, at, more, first)
        markers, format_of = scratch.markers[:size], np.zeros(size, np.int64)
        for number, declared in reversed(list(enumerate(self._naming.formats, 1))) if markers.any() else ():
            needed = np.uint64(sum(self._bits[marker] for marker in set(declared.markers)))
            format_of[markers & needed == needed] = number
        counts = np.bincount(format_of, minlength=first + 1)
        self._usual, present = int(counts.argmax()), scratch.present & (counts[first] > 0)
        for number in set(np.flatnonzero(counts).tolist()) - {first}:
            (own, seen, *_), rows = self._split(text, at, more, number), np.flatnonzero(format_of == number)
            present |= seen.present
            spans.starts[:, rows], spans.ends[:, rows] = own.starts[:, rows], own.ends[:, rows]
        slots = {name: slot for slot, name in enumerate(_FIELDS) if present[slot] or name == "value"}
        table = TextTable(text, spans, size, slots, True, formats=self._naming.formats, format_of=format_of)
        broken = scratch.broken[:size]
        if self.ends is None:
            for row in np.flatnonzero(broken).tolist():
                table.kept[row] = not _COMMENTS.match(text, spans.offsets[row])
        table.reject(broken, BROKEN)
        return table, stop

    def _split(
        self, text: bytes, at: int, more: bool, number: int
    ) -> tuple[FieldSpans, objects.JsonScratch, int, int]:
        rows = min(MAX_ROWS // 2, (len(text) - at) // 64 + 16)
        spans = blank_spans(len(_FIELDS), rows)
        by_slot = np.zeros(len(_FIELDS), np.uint8), np.zeros(len(_FIELDS), bool)
        by_row = np.zeros(rows, bool), np.zeros(rows, np.uint64)
        seen = np.zeros(objects.REMEMBERED_KEYS, objects.KeySeen.dtype)
        scratch = objects.JsonScratch(seen, np.full(objects.MAX_DEPTH, HASH_SEED), *by_slot, *by_row)
        if number not in self._keys:
            names = self._naming.formats[number - 1].names if number else NAMES
            self._keys[number] = _keys(
                tuple(names.items()), tuple(self._naming.mapping.items()), tuple(self._bits)
            )
        ends = np.array([len(text)]) if self.ends is None else self.ends
        data = np.frombuffer(text, np.uint8)
        rows, reached = objects.split_objects(data, at, more, ends, self._keys[number], scratch, spans)
        return spans, scratch, rows, reached


def keys_of(table: TextTable) -> list[str]:
    """The paths of the first objects' values, without what the records are nested in."""
    paths: dict[str, None] = {}

    def walk(value: object, path: str) -> None:
        if not isinstance(value, dict):
            paths[path.removeprefix("_source.").removeprefix("result.").removeprefix("conn.")] = None
        for key, item in value.items() if isinstance(value, dict) else ():
            walk(item, f"{path}.{key}" if path else key)

    for row in np.flatnonzero(table.kept)[:20].tolist():
        text = table.text[table.spans.offsets[row] :][: 1 << 14].decode(errors="replace")
        with suppress(ValueError, RecursionError):
            walk(json.JSONDecoder().raw_decode(text)[0], "")
    return list(paths)


def without_nesting(path: str) -> str:
    outer, _, rest = path.partition(".")
    return rest if rest and outer in _INNER else path


@lru_cache(maxsize=32)
def _keys(
    names: tuple[tuple[str, tuple[str, ...]], ...],
    mapping: tuple[tuple[str, str], ...],
    markers: tuple[str, ...],
) -> objects.Keys:
    overruled = {ours for ours, _ in mapping}
    overruled |= {"start"} if "timestamp" in overruled else set()
    known = [
        (name, _FIELDS.index(field), rank, 0)
        for field, own in names
        for rank, name in enumerate(own)
        if field not in overruled
    ]
    known += [(marker, 0, objects.UNRANKED, 1 << bit) for bit, marker in enumerate(markers)]
    nested = [(outer + inner + name, *rest) for outer in _OUTER for inner in _INNER for name, *rest in known]
    paths, *columns = zip(
        *nested, *((theirs, _FIELDS.index(ours), 0, 0) for ours, theirs in mapping), strict=True
    )
    types = np.int32, np.uint8, np.uint64
    keys = objects.Keys(*(np.zeros(objects.KEY_BUCKETS, kind) for kind in (np.int64, *types)))
    keys.slots[:] = -1
    objects.add_keys(keys, objects.Keys(objects.path_hashes(list(paths)), *map(np.array, columns, types)))
    return keys
