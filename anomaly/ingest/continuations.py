"""Rows that continue or repeat an earlier one, cut down to what is new in them.

Some sources keep a long flow's first start time in every report of it, some its totals so far, and some give
only the time of each report. A cloud logs traffic between two of its hosts at both network cards.
"""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Struct
from anomaly.core.units import SECOND_NS
from anomaly.ingest.buckets import entry_for
from anomaly.ingest.exports.lookups import mix
from anomaly.ingest.records import Records

DELTAS, TOTALS, OPENING, SINCE_LAST = range(4)
NEW, REPEATED, SEEN_TWICE = range(3)
MAX_FLOWS = 1 << 19
_SHORTEST_NS = 5 * SECOND_NS  # no exporter's active timeout is shorter
_SAME_START_NS = 5 * SECOND_NS  # a start that is worked out from a rounded duration wanders
_SAME_TRAFFIC_NS = 900 * SECOND_NS


class FlowSoFar(Struct):
    key: int
    start_ns: int  # or the observer whose rows count
    end_ns: int
    bytes: int
    packets: int
    answered_bytes: int
    answered_packets: int
    reports: int


class RowFacts(NamedTuple):
    """Beside each record. The counts of its answer are changed in place, like its own."""

    answered_bytes: np.ndarray
    answered_packets: np.ndarray
    counting: np.ndarray
    session: np.ndarray  # digests, or 0
    observer: np.ndarray


class Continuations:
    """In a table of fixed size, where a new flow pushes out a stale one."""

    def __init__(self) -> None:
        self._flows = np.zeros(MAX_FLOWS, FlowSoFar.dtype)

    def follow(self, records: Records, facts: RowFacts, rows: np.ndarray) -> np.ndarray:
        """NEW, REPEATED or SEEN_TWICE for each record. Only `rows` are looked at."""
        outcomes = np.zeros(records.size, np.uint8)
        _follow(records, facts, rows, self._flows, outcomes)
        return outcomes

    def follow_deltas(self, records: Records) -> None:
        rows = np.flatnonzero(records.end_ns - records.start_ns >= _SHORTEST_NS)
        if len(rows):
            self.follow(records, RowFacts(*np.zeros((len(RowFacts._fields), records.size), np.int64)), rows)


@inlined
def _key_of(records: Records, row: int) -> int:
    key = np.int64(records.src_port[row]) << 32 | np.int64(records.dst_port[row]) << 8 | records.protocol[row]
    key = mix(mix(key, np.int64(records.src_low[row])), np.int64(records.dst_low[row]))
    key = mix(mix(key, np.int64(records.src_high[row])), np.int64(records.dst_high[row]))
    return mix(mix(key, np.int64(records.exporter[row])), np.int64(records.interface[row]))


@inlined
def _is_seen_twice(flows: np.ndarray, key: int, observer: int, end_ns: int) -> bool:
    last = entry_for(flows, key)
    if last.key == key and last.start_ns != observer and abs(end_ns - last.end_ns) <= _SAME_TRAFFIC_NS:
        return True
    last.key, last.start_ns, last.end_ns = key, observer, end_ns
    return False


@inlined
def _leave_what_is_new(records: Records, facts: RowFacts, row: int, last: FlowSoFar) -> bool:
    """Of running totals. Whether anything is."""
    sent, packets = max(records.bytes[row] - last.bytes, 0), max(records.packets[row] - last.packets, 0)
    answered = max(facts.answered_bytes[row] - last.answered_bytes, 0)
    answers = max(facts.answered_packets[row] - last.answered_packets, 0)
    records.bytes[row], records.packets[row] = sent, packets
    facts.answered_bytes[row], facts.answered_packets[row] = answered, answers
    last.bytes, last.packets = last.bytes + sent, last.packets + packets
    last.answered_bytes, last.answered_packets = (
        last.answered_bytes + answered,
        last.answered_packets + answers,
    )
    return sent + packets + answered + answers > 0


@kernel
def _follow(
    records: Records, facts: RowFacts, rows: np.ndarray, flows: np.ndarray, outcomes: np.ndarray
) -> None:
    for row in rows:
        counting, start_ns, end_ns = facts.counting[row], records.start_ns[row], records.end_ns[row]
        is_brief = counting == DELTAS and end_ns - start_ns < _SHORTEST_NS
        if is_brief and not facts.observer[row]:
            continue
        key = _key_of(records, row)
        if facts.observer[row] and _is_seen_twice(flows, key | 1, facts.observer[row], end_ns):
            outcomes[row] = SEEN_TWICE
            continue
        if is_brief:
            continue
        key = mix(mix(key, 1 if counting >= OPENING else facts.session[row] or start_ns), np.int64(2)) | 1
        last = entry_for(flows, key)
        is_known = last.key == key and (
            counting == SINCE_LAST
            or abs(start_ns - last.start_ns) <= _SAME_START_NS
            or (facts.session[row] != 0 and start_ns == end_ns)  # its only time is that of the report
        )
        if not is_known or counting == OPENING:
            last.key, last.start_ns, last.end_ns, last.reports = key, start_ns, start_ns, 0
            last.bytes = last.packets = last.answered_bytes = last.answered_packets = 0
        if counting == TOTALS and not _leave_what_is_new(records, facts, row, last) and last.reports:
            outcomes[row] = REPEATED
        elif is_known and counting != OPENING and (counting != DELTAS or end_ns > last.end_ns):
            records.start_ns[row] = min(last.end_ns, end_ns)
            records.flows[row] *= last.reports == 0
        last.end_ns, last.reports = max(last.end_ns, end_ns), last.reports + (counting != OPENING)
