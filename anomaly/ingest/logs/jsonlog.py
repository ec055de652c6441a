"""Cutting JSON logs and messages into tables."""

import re
from functools import lru_cache

import numpy as np

from anomaly.ingest.logs import objects
from anomaly.ingest.logs.cells import HASH_SEED
from anomaly.ingest.logs.table import MAX_ROWS, TextTable, blank_spans
from anomaly.ingest.logs.vocabulary import NAMES

BROKEN = "not valid JSON"

_FIELDS = list(NAMES)
_WRAPPERS = ("", "conn")  # Zeek's Kafka writer puts each record under its log's name
_OPENING = re.compile(
    rb'(?:\s*+(?://|#|```)[^\n]*+\n)*+[\s\[]*+\{\s*+"|\s*+\[\s*+(?:No matching flows\s*+)?\]\s*+$'
)
_COMMENTS = re.compile(rb"(?:\s*+(?://|#|```|No matching flows)[^\n]*+)++\s*+(?:[{\[\]]|$)")
_SIGNATURES = {
    "suricata-eve": rb'"event_type"\s*:\s*"(?:stats|flow|alert)"|"flow_id"',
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
    def __init__(self, mapping: dict[str, str], ends: np.ndarray | None = None) -> None:
        """`ends` marks off messages in the text."""
        self._keys = _keys(tuple(mapping.items()))
        self._ends = ends

    def __call__(self, text: bytes, at: int, more: bool) -> tuple[TextTable, int]:
        rows = min(MAX_ROWS // 2, (len(text) - at) // 64 + 16)
        spans = blank_spans(len(_FIELDS), rows)
        scratch = objects.JsonScratch(
            np.full(objects.MAX_DEPTH, HASH_SEED),
            np.zeros(len(_FIELDS), np.uint8),
            np.zeros(len(_FIELDS), bool),
            np.zeros(rows, bool),
        )
        ends = np.array([len(text)]) if self._ends is None else self._ends
        size, stop = objects.split_objects(
            np.frombuffer(text, np.uint8), at, more, ends, self._keys, scratch, spans
        )
        slots = {name: slot for slot, name in enumerate(_FIELDS) if scratch.present[slot] or name == "value"}
        table = TextTable(text, spans, size, slots, is_json=True)
        broken = scratch.broken[:size]
        if self._ends is None:
            for row in np.flatnonzero(broken).tolist():
                table.kept[row] = not _COMMENTS.match(text, spans.offsets[row])
        table.reject(broken, BROKEN)
        return table, stop


@lru_cache(maxsize=16)
def _keys(mapping: tuple[tuple[str, str], ...]) -> objects.Keys:
    size = objects.KEY_BUCKETS
    keys = objects.Keys(np.zeros(size, np.int64), np.full(size, -1, np.int32), np.zeros(size, np.uint8))
    overruled = {ours for ours, _ in mapping}
    overruled |= {"start"} if "timestamp" in overruled else set()
    paths = [
        (wrapper + name, field, rank)
        for field, names in NAMES.items()
        for rank, name in enumerate(names)
        for wrapper in _WRAPPERS
        if field not in overruled
    ]
    for path, field, rank in paths + [(theirs, ours, 0) for ours, theirs in mapping]:
        hashed = objects.path_hash(path)
        bucket = objects.bucket_of.py_func(keys, hashed)  # type: ignore[attr-defined]
        keys.hashes[bucket], keys.slots[bucket], keys.ranks[bucket] = hashed, _FIELDS.index(field), rank
    return keys
