"""Drops duplicates: traffic that an exporter reports more than once.

A firewall reports a connection when it opens, now and then, and when it closes. Some meters send running
totals. A router that measures on the way in and on the way out sees a packet twice.
"""

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.state import State, conform
from anomaly.ingest.buckets import entry_for
from anomaly.ingest.exports.lookups import mix
from anomaly.ingest.exports.rows import (
    EGRESS,
    HAS_CONNECTIONS,
    HAS_DIRECTIONS,
    INGRESS,
    REPEATED_DELTAS,
    TOTALS,
    DecodedFlows,
    FramedDatagrams,
    Row,
    integers,
)

MAX_CONNECTIONS = 1 << 19
_MAX_INTERFACES = 1 << 16
_CONNECTION = np.dtype(integers("key end_ns bytes packets event"))
_CREATED = 1


class Repeats:
    """Both tables have a fixed size: a new entry pushes out an old one."""

    def __init__(self) -> None:
        self._connections = np.zeros(MAX_CONNECTIONS, _CONNECTION)
        self._ingress = np.zeros(_MAX_INTERFACES, np.int64)
        self._has_connections = False

    def remove(self, decoded: DecodedFlows, work: FramedDatagrams) -> DecodedFlows:
        if decoded.needs & HAS_CONNECTIONS:
            self._has_connections = True
            _continue_connections(decoded, self._connections)
        if decoded.needs & HAS_DIRECTIONS:
            kept = np.ones(decoded.records.size, bool)
            _find_seen_twice(decoded, work, self._ingress, kept)
            if not kept.all():
                return decoded.take(kept)
        return decoded

    def snapshot(self) -> State:
        rows = np.flatnonzero(self._connections["key"] if self._has_connections else [])
        places = np.flatnonzero(self._ingress)
        return {"connections": [rows, self._connections[rows]], "ingress": [places, self._ingress[places]]}

    def restore(self, state: State) -> None:
        (rows, connections), (places, keys) = state["connections"], state["ingress"]
        self._connections[rows], self._ingress[places] = conform(connections, _CONNECTION), keys
        self._has_connections = bool(len(rows))


@kernel
def _continue_connections(decoded: DecodedFlows, connections: np.ndarray) -> None:
    """Leave in each record only what is new since the last of its connection."""
    records = decoded.records
    for row in range(len(decoded.notes)):
        note = decoded.notes[row]
        if not note.connection:
            continue
        last = entry_for(connections, note.connection)
        sent, packets, end_ns = records.bytes[row], records.packets[row], records.end_ns[row]
        if last.key == note.connection and note.event != _CREATED and _continues(last, note, sent, end_ns):
            records.flows[row] = 0
            records.start_ns[row] = min(max(records.start_ns[row], last.end_ns), end_ns)
            is_repeat = note.counting == REPEATED_DELTAS and note.event != last.event and sent == last.bytes
            if is_repeat or note.counting == TOTALS:
                records.bytes[row], records.packets[row] = sent - last.bytes, max(packets - last.packets, 0)
        last.key, last.end_ns, last.event = note.connection, end_ns, note.event
        last.bytes, last.packets = sent, packets


@inlined
def _continues(last: Row, note: Row, sent: int, end_ns: int) -> bool:
    if note.counting != TOTALS:
        return True
    return sent >= last.bytes and (end_ns > last.end_ns or note.event != last.event)


@kernel
def _find_seen_twice(
    decoded: DecodedFlows, work: FramedDatagrams, ingress: np.ndarray, kept: np.ndarray
) -> None:
    """An egress record is a second sighting if ingress records come from the interface where it entered."""
    records = decoded.records
    for row in range(len(kept)):
        note = decoded.notes[row]
        if not note.direction or not records.interface[row]:
            continue
        key = mix(mix(np.int64(1), np.int64(records.exporter[row])), np.int64(records.interface[row]))
        place = key >> 20 & _MAX_INTERFACES - 1
        if note.direction == INGRESS:
            ingress[place] = key
        elif note.direction == EGRESS and ingress[place] == key:
            session = work.sessions[work.messages[note.message].session]
            session.seen_twice += 1
            session.records -= session.deduplicates
            kept[row] = not session.deduplicates
