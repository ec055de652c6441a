"""What is remembered of hosts, and of each client's contacts with a service, in tables of fixed size.

Times are whole seconds since the monitor began. A newcomer to a full bucket replaces the entry that has been
seen least and longest ago, so the addresses of a spoofed flood replace each other.
"""

from typing import Annotated

import numpy as np

from anomaly.core.compiled import inlined
from anomaly.core.intrinsics import copy_record
from anomaly.core.structs import Array, Byte, Float32, Int32, Struct
from anomaly.rates.sums.conversations import Conversation

ENTRIES = 1 << 18  # each table has one more, which stays blank
SERVERS = 1 << 12
WAYS = 4
MOST_HITS = 1000
_SECONDS_A_HIT = 600


class VirtualQueue(Struct):
    backlog: Float32
    fed: Int32  # when it was last
    since: Int32  # when it was last empty
    until: Int32  # it is in alarm up to then
    first_alarm: Int32  # 0 if it has had none


class ContactState(Struct):
    """A client, and a port of a server."""

    key: Annotated[int, "u8"]
    last: Int32
    first: Int32
    hits: Int32  # slots in which it was seen
    sessions: Int32
    bytes: Float32
    session_at: Int32
    burst_at: Int32  # the first of the latest run of sessions
    gap: Float32  # the usual time between such runs
    probe: Float32  # what its latest attempt added to the client's queue, which an answer takes back
    client_port: Annotated[int, "u2"]
    failures: Byte  # occasions on which it went unanswered
    has_data: bool
    was_irregular: bool
    service: VirtualQueue  # logins, sessions or DNS, by the port
    upload: VirtualQueue
    beacon: VirtualQueue


class HostState(Struct):
    key: Annotated[int, "u8"]
    last: Int32
    first: Int32
    hits: Int32
    target: Int32  # a digest of the host that it last probed
    clients: Annotated[np.ndarray, "i4", 3]  # digests of the first of our hosts to use it
    server: Int32  # its place among the servers, from 1
    probes: Annotated[Array[VirtualQueue], 2]  # inward and outward


class ServerState(Struct):
    """Times are on a clock that stands still while the input is silent."""

    key: Annotated[int, "u8"]
    first: int
    last: int
    sessions: int
    longest_gap: float
    is_down: bool
    client: Byte
    talk: Conversation  # the latest that it answered


@inlined
def bucket_of(key: np.uint64) -> np.int64:
    return np.int64(key >> np.uint64(20)) & (ENTRIES - WAYS)


@inlined
def entry_of(table: np.ndarray, key: np.uint64, now: int) -> np.record:
    """Made if it is not there. The caller sets `last`."""
    first = least = bucket_of(key)
    for way in range(first, first + WAYS):
        if table[way].key == key:
            return table[way]
        if _worth(table[way]) < _worth(table[least]):
            least = np.int64(way)
    copy_record(table[least], table[ENTRIES])
    table[least].key, table[least].first = key, now
    return table[least]


@inlined
def _worth(entry: np.record) -> int:
    return entry.last + _SECONDS_A_HIT * entry.hits


@inlined
def note_seen(entry: np.record, now: int) -> None:
    entry.hits = min(entry.hits + (entry.last != now), MOST_HITS)
    entry.last = now
