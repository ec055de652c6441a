"""The rows that the decoder's kernels and its Python code hand to each other."""

from typing import Any, NamedTuple

import numpy as np

from anomaly.ingest.records import RECORD, Records

Row = Any  # one element of a structured array, whose fields a kernel reads as attributes

SFLOW, NETFLOW_5, NETFLOW_9, IPFIX = 1, 5, 9, 10
PROTOCOL_NAMES = {SFLOW: "sflow-v5", NETFLOW_5: "netflow-v5", NETFLOW_9: "netflow-v9", IPFIX: "ipfix"}
COUNT_RECORDS = (NETFLOW_5, IPFIX)  # in their sequence numbers; the others count datagrams
FIRST_DATA_SET = 256

# Why a kernel returned. It goes on from the same place once Python has dealt with the reason.
DONE, FULL, ASKS = 0, 1, 2

# The most bytes or packets in a record: 70 TB. A batch's sum then fits in 63 bits.
MAX_COUNT = 1 << 46
BATCH_ROWS = 1 << 16


def integers(names: str) -> list[tuple[str, str]]:
    return [(name, "i8") for name in names.split()]


# One sender's port, protocol and observation domain (or engine, or sub-agent).
SESSION = np.dtype(
    [
        ("exporter", "u8"),  # as in Records
        ("forced_rate", "f8"),  # 0 unless the settings give one
        *integers("serial"),  # never reused, unlike the row
        *integers("epoch"),  # changes with whatever its exporter has announced, voiding cached lookups
        *integers("deduplicates has_interface_rates arrival_ns"),
        *integers("boot_ms guessed_boot_ms guessed_at_ms"),
        *integers("has_sequence sequence last_flows last_records counts_itself"),
        ("lost_share", "f8"),  # of late
        *integers("datagrams records lost malformed undecodable redated seen_twice"),
    ]
)

# A datagram's header. `flows` and `options` count the records decoded from it.
MESSAGE = np.dtype(
    integers("session version arrival_ns export_ns uptime_ms sequence interval")
    + integers("flows options is_uncounted is_malformed")
)

# A set of NetFlow v9 or IPFIX, or all that follows the header in the other two protocols.
SET = np.dtype(integers("message id at end plan"))
NO_PLAN = -1

# What later steps need to know about a record, beyond its columns.
NOTE = np.dtype(
    [
        ("connection", "i8"),  # a hash, if later records may repeat or continue this one
        ("frame_at", "i8"),
        ("rate", "f4"),
        ("message", "i4"),
        ("frame_length", "u2"),  # of a sampled packet's header, which is yet to be dissected
        ("link", "u1"),
        ("direction", "u1"),
        ("counting", "u1"),
        ("event", "u1"),
        ("is_answer", "?"),
    ],
    align=True,
)
UNKNOWN_DIRECTION, INGRESS, EGRESS = 0, 1, 2
DELTAS, TOTALS, REPEATED_DELTAS = 0, 1, 2

# Which later steps have anything to do for a batch
HAS_FRAMES, HAS_CONNECTIONS, HAS_DIRECTIONS, IS_SAMPLED = 1, 2, 4, 8

CURSOR = np.dtype(integers("index at written impossible needs"))


class FramedDatagrams(NamedTuple):
    """Framed datagrams. Sets point into `data` and at messages, and messages at sessions."""

    data: np.ndarray
    messages: np.ndarray
    sets: np.ndarray
    sessions: np.ndarray


class DecodedFlows(NamedTuple):
    records: Records
    notes: np.ndarray
    needs: int = 0

    def take(self, rows: np.ndarray | slice) -> "DecodedFlows":
        return DecodedFlows(self.records.take(rows), self.notes[rows], self.needs)


def written_part(out: DecodedFlows, cursor: np.ndarray) -> DecodedFlows:
    """What a kernel has filled in. The cursor is then ready for another buffer."""
    part = out._replace(needs=int(cursor["needs"][0])).take(slice(cursor["written"][0]))
    cursor["written"] = cursor["needs"] = 0
    return part


def blank_decoded(size: int) -> DecodedFlows:
    """The columns share one allocation, staggered so that a row's cells fall in different cache sets."""
    stride = (size // 64 + 1 | 1) * 64
    memory = np.zeros(stride * (RECORD.itemsize + NOTE.itemsize), np.uint8)
    columns, at = [], 0
    for kind in [NOTE, *(RECORD[name] for name in Records._fields)]:
        columns.append(np.ndarray(size, kind, memory, at))
        at += stride * kind.itemsize
    return DecodedFlows(Records(*columns[1:]), columns[0])


def new_cursor() -> np.ndarray:
    return np.zeros(1, CURSOR)
