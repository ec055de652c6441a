"""Datagrams cut into messages and sets. This needs no template."""

from typing import NamedTuple

import numpy as np

from anomaly.core.addresses import IPV4_MAPPED
from anomaly.core.compiled import inlined, kernel
from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.datagrams import Datagrams
from anomaly.ingest.capture.octets import be16, be32, be64
from anomaly.ingest.exports.lookups import NOT_CACHED, look_up
from anomaly.ingest.exports.rows import (
    ASKS,
    DONE,
    FIRST_DATA_SET,
    IPFIX,
    NETFLOW_5,
    NETFLOW_9,
    NO_PLAN,
    SFLOW,
    FramedDatagrams,
    Row,
    integers,
)

IPFIX_HEADER, SET_HEADER = 16, 4
_V5_HEADER, _V5_RECORD, _V9_HEADER = 24, 48, 20
_V5_USUAL_MOST = 30
_V5_INTERVAL_BITS = 0x3FFF  # the other two give the mode

FRAMER = np.dtype(integers("datagram skipped messages sets"))
NO_SESSION = -1

# What became of a datagram
FRAMED, FOREIGN, REFUSED = 0, 1, 2


class SessionKey(NamedTuple):
    high: int
    low: int
    version: int
    domain: int
    port: int


def asked_session(question: tuple[int, int, int]) -> SessionKey:
    topic, high, low = question
    word = -topic
    return SessionKey(high % (1 << 64), low % (1 << 64), word >> 48, word & 0xFFFFFFFF, word >> 32 & 0xFFFF)


@kernel
def frame(
    datagrams: Datagrams,
    lookups: np.ndarray,
    work: FramedDatagrams,
    framers: np.ndarray,
    outcomes: np.ndarray,
) -> int:
    """`work` has room for a message in every IPFIX_HEADER bytes and a set in every SET_HEADER."""
    data, framer = datagrams.data, framers[0]
    for row in range(framer.datagram, len(datagrams.offsets)):
        at = datagrams.offsets[row]
        end = at + datagrams.lengths[row]
        version = _version(data, at, end)
        outcomes[row] = FRAMED if version else FOREIGN
        at += framer.skipped
        while version:
            high, low = np.int64(datagrams.src_high[row]), np.int64(datagrams.src_low[row])
            if version == SFLOW:
                high, low = _agent(data, at, high, low)
            port = np.int64(datagrams.src_port[row])
            session = look_up(lookups, -(version << 48 | port << 32 | _domain(data, at, version)), high, low)
            if session == NOT_CACHED:
                framer.datagram, framer.skipped = row, at - datagrams.offsets[row]
                return ASKS
            if session == NO_SESSION:
                outcomes[row] = REFUSED
                break
            at = _add_message(work, framer, int(session), version, at, end, datagrams.time_ns[row])
            if _version(data, at, end) != IPFIX:  # which states its length, so that another may follow
                break
        framer.skipped = 0
    return DONE


@inlined
def _version(data: np.ndarray, at: int, end: int) -> int:
    """0 unless the header is plausible, so that other traffic seldom passes for an exporter's."""
    size = end - at
    if size < IPFIX_HEADER:
        return 0
    version, count = be16(data, at), be16(data, at + 2)
    if version == NETFLOW_5:
        needed = count if count > _V5_USUAL_MOST else min(count, 1)
        return version if size >= _V5_HEADER + needed * _V5_RECORD else 0
    if version == NETFLOW_9:
        return version if size >= _V9_HEADER and count <= size else 0
    if version == IPFIX:
        return version if count >= IPFIX_HEADER else 0
    is_sflow = version == 0 and count == 5 and be32(data, at + 4) <= 2
    return SFLOW if is_sflow and _after_agent(data, at) + 16 <= end else 0


@inlined
def _after_agent(data: np.ndarray, at: int) -> int:
    family = be32(data, at + 4)
    return at + 8 + (4 if family == 1 else 16 if family == 2 else 0)


@inlined
def _agent(data: np.ndarray, at: int, sender_high: int, sender_low: int) -> tuple[int, int]:
    family = be32(data, at + 4)
    if family == 1 and be32(data, at + 8):
        return 0, IPV4_MAPPED | be32(data, at + 8)
    if family == 2 and be64(data, at + 8) | be64(data, at + 16):
        return np.int64(be64(data, at + 8)), np.int64(be64(data, at + 16))  # type: ignore[return-value]
    return sender_high, sender_low


@inlined
def _domain(data: np.ndarray, at: int, version: int) -> int:
    if version == NETFLOW_5:
        return be16(data, at + 20)
    return be32(data, _after_agent(data, at) if version == SFLOW else at + (12 if version == IPFIX else 16))


@inlined
def _add_message(
    work: FramedDatagrams, framer: Row, session: int, version: int, at: int, end: int, arrival_ns: int
) -> int:
    """Gives the position after it."""
    data, message = work.data, work.messages[framer.messages]
    message.session, message.version, message.arrival_ns = session, version, arrival_ns
    message.export_ns = message.uptime_ms = message.interval = 0
    message.flows = message.options = message.is_uncounted = message.is_malformed = 0
    if version == SFLOW:
        body = _after_agent(data, at) + 12
        message.sequence = be32(data, body - 8)
        _add_set(work, framer, SFLOW, body, end)
    elif version == NETFLOW_5:
        message.uptime_ms, message.sequence = be32(data, at + 4), be32(data, at + 16)
        message.export_ns = be32(data, at + 8) * SECOND_NS + be32(data, at + 12) % SECOND_NS
        message.interval = be16(data, at + 22) & _V5_INTERVAL_BITS
        stated_end = at + _V5_HEADER + be16(data, at + 2) * _V5_RECORD
        message.is_malformed = stated_end > end
        _add_set(work, framer, FIRST_DATA_SET, at + _V5_HEADER, min(stated_end, end))
    elif version == NETFLOW_9:
        message.uptime_ms, message.sequence = be32(data, at + 4), be32(data, at + 12)
        message.export_ns = be32(data, at + 8) * SECOND_NS
        message.is_malformed = not _add_sets(work, framer, at + _V9_HEADER, end)
    else:
        message.export_ns, message.sequence = be32(data, at + 4) * SECOND_NS, be32(data, at + 8)
        stated_end = at + be16(data, at + 2)
        is_whole = _add_sets(work, framer, at + IPFIX_HEADER, min(stated_end, end))
        message.is_malformed = stated_end > end or not is_whole
        end = min(stated_end, end)
    if not message.export_ns:
        message.export_ns = arrival_ns
    framer.messages += 1
    return end


@inlined
def _add_sets(work: FramedDatagrams, framer: Row, at: int, end: int) -> bool:
    """Whether they were well formed. Of a set that is cut off, the whole records can still be read."""
    while at + SET_HEADER <= end:
        number, length = be16(work.data, at), be16(work.data, at + 2)
        if length < SET_HEADER:
            return number == 0 and length == 0  # some exporters fill the datagram with zeros
        _add_set(work, framer, number, at + SET_HEADER, min(at + length, end))
        at += length
    return at <= end


@inlined
def _add_set(work: FramedDatagrams, framer: Row, number: int, at: int, end: int) -> None:
    row = work.sets[framer.sets]
    row.message, row.id, row.at, row.end, row.plan = framer.messages, number, at, end, NO_PLAN
    framer.sets += 1


@kernel
def split_messages(data: np.ndarray, offsets: np.ndarray) -> int:
    """Count the whole messages that part of an IPFIX file begins with. `offsets` gets their bounds."""
    count = at = offsets[0] = 0
    while _version(data, at, len(data)) == IPFIX and at + be16(data, at + 2) <= len(data):
        at += be16(data, at + 2)
        count += 1
        offsets[count] = at
    return count
