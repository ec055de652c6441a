"""sFlow version 5: one record for each flow sample, dated by its datagram's arrival."""

import numpy as np

from anomaly.core.addresses import IPV4_MAPPED
from anomaly.core.compiled import inlined, kernel
from anomaly.core.protocols import TCP, UDP
from anomaly.ingest.capture import links
from anomaly.ingest.capture.octets import be32, be64
from anomaly.ingest.exports.extraction import scaled
from anomaly.ingest.exports.lookups import mix
from anomaly.ingest.exports.rows import (
    DONE,
    EGRESS,
    FULL,
    HAS_DIRECTIONS,
    HAS_FRAMES,
    INGRESS,
    IS_SAMPLED,
    SFLOW,
    DecodedFlows,
    FramedDatagrams,
    Row,
)
from anomaly.ingest.exports.sample_pools import true_rate

MOST_SAMPLES = 2048  # in a datagram, as each takes at least 40 bytes

_FLOW_SAMPLE, _EXPANDED_FLOW_SAMPLE = 1, 3
_RAW_HEADER, _ETHERNET_DATA, _IPV4_DATA, _IPV6_DATA, _SWITCH_DATA = 1, 2, 3, 4, 1001
_ETHERNET, _PPP, _IPV4, _IPV6, _MPLS = 1, 7, 11, 12, 13
_NO_INTERFACE = 0x3FFFFFFF  # the device itself


@kernel
def extract_samples(work: FramedDatagrams, cursors: np.ndarray, pools: np.ndarray, out: DecodedFlows) -> int:
    cursor, data = cursors[0], work.data
    for index in range(cursor.index, len(work.sets)):
        row = work.sets[index]
        message = work.messages[row.message]
        if message.version != SFLOW:
            continue
        if cursor.written + MOST_SAMPLES > len(out.notes):
            cursor.index = index
            return FULL
        at = row.at + 4
        for _ in range(be32(data, row.at)):
            kind, body, at = _next_item(data, at, row.end)
            if at > row.end:
                message.is_malformed = True
                break
            if kind in (_FLOW_SAMPLE, _EXPANDED_FLOW_SAMPLE):
                _add_sample(work, row.message, kind == _EXPANDED_FLOW_SAMPLE, body, at, cursor, pools, out)
    return DONE


@inlined
def _next_item(data: np.ndarray, at: int, end: int) -> tuple[int, int, int]:
    """The kind of a sample or of a sample's record, and its bounds, which lie beyond `end` if it is cut."""
    if at + 8 > end:
        return 0, end + 1, end + 1
    return be32(data, at), at + 8, at + 8 + be32(data, at + 4)


@inlined
def _add_sample(
    work: FramedDatagrams,
    number: int,
    is_expanded: bool,
    at: int,
    end: int,
    cursor: Row,
    pools: np.ndarray,
    out: DecodedFlows,
) -> None:
    data, message = work.data, work.messages[number]
    first_record = at + (44 if is_expanded else 32)
    if first_record > end:
        message.is_malformed = True
        return
    if is_expanded:
        source, stated_rate = be32(data, at + 8), be32(data, at + 12)
        entered, left = be32(data, at + 28), be32(data, at + 36)
    else:
        source, stated_rate = be32(data, at + 4) & 0xFFFFFF, be32(data, at + 8)
        entered, left = be32(data, at + 20) & _NO_INTERFACE, be32(data, at + 24)
    session, row = work.sessions[message.session], cursor.written
    key, counters = mix(mix(session.serial, source), stated_rate), at + (16 if is_expanded else 12)
    pool, drops = be32(data, counters), be32(data, counters + 4)
    rate = session.forced_rate or true_rate(pools, key, max(stated_rate, 1), be32(data, at), pool, drops)
    if not _read_records(data, first_record, end, out, row):
        message.is_malformed = True
    records, note = out.records, out.notes[row]
    records.bytes[row], records.packets[row] = scaled(records.bytes[row], rate), scaled(np.int64(1), rate)
    records.start_ns[row] = records.end_ns[row] = message.arrival_ns
    records.exporter[row], records.flows[row] = session.exporter, 1
    records.interface[row] = 0 if entered == _NO_INTERFACE else entered
    note.message, note.rate, note.is_answer = number, rate, True  # a SYN with an ACK is never an attempt
    note.direction = INGRESS if source == entered else EGRESS if source == left else 0
    message.flows += 1
    cursor.impossible += records.bytes[row] < 0
    session.records += records.bytes[row] >= 0
    cursor.needs = HAS_FRAMES | HAS_DIRECTIONS | IS_SAMPLED
    cursor.written += 1


@inlined
def _read_records(data: np.ndarray, at: int, end: int, out: DecodedFlows, row: int) -> bool:
    """They all describe one packet. Its length on the link is preferred to that of its IP part."""
    records, note = out.records, out.notes[row]
    for _ in range(be32(data, at - 4)):
        kind, body, at = _next_item(data, at, end)
        if at > end:
            return False
        size = at - body
        if kind == _RAW_HEADER and size >= 16:
            records.bytes[row], note.link = be32(data, body + 4), _link(be32(data, body))
            note.frame_at, note.frame_length = (
                body + 16,
                min(be32(data, body + 12), size - 16) * (note.link > 0),
            )
        elif kind == _ETHERNET_DATA and size >= 4 and not note.frame_at:
            records.bytes[row] = be32(data, body)
        elif (kind == _IPV4_DATA and size >= 28) or (kind == _IPV6_DATA and size >= 52):
            _read_ip_data(data, body, kind == _IPV6_DATA, out, row)
        elif kind == _SWITCH_DATA and size >= 4 and be32(data, body) < 4096:
            records.vlan[row] = be32(data, body)
        at += -size % 4 if at < end else 0
    return True


@inlined
def _link(protocol: int) -> int:
    if protocol in (_IPV4, _IPV6):
        return links.RAW
    if protocol == _ETHERNET:
        return links.ETHERNET
    return links.PPP if protocol == _PPP else links.MPLS if protocol == _MPLS else 0


@inlined
def _read_ip_data(data: np.ndarray, at: int, is_v6: bool, out: DecodedFlows, row: int) -> None:
    records, protocol = out.records, be32(data, at + 4)
    records.bytes[row] = records.bytes[row] or be32(data, at)
    records.protocol[row] = protocol
    if is_v6:
        records.src_high[row], records.src_low[row] = be64(data, at + 8), be64(data, at + 16)
        records.dst_high[row], records.dst_low[row] = be64(data, at + 24), be64(data, at + 32)
    else:
        records.src_low[row] = IPV4_MAPPED | be32(data, at + 8)
        records.dst_low[row] = IPV4_MAPPED | be32(data, at + 12)
    ports = at + (40 if is_v6 else 16)
    if protocol in (TCP, UDP):
        records.src_port[row], records.dst_port[row] = be32(data, ports), be32(data, ports + 4)
        records.tcp_flags[row] = be32(data, ports + 8) if protocol == TCP else 0
