"""The two kernels that every NetFlow and IPFIX set passes: one finds its plan, the other reads its flows."""

import numpy as np

from anomaly.core.addresses import IPV4_MAPPED
from anomaly.core.compiled import inlined, kernel
from anomaly.core.protocols import ACK, SYN, TCP, WITH_PORTS
from anomaly.ingest.capture.octets import be32, u8
from anomaly.ingest.exports import elements as e
from anomaly.ingest.exports.lookups import NOT_CACHED, PLAN_LOOKUP, RATE_LOOKUP, SEEN_LOOKUP, look_up, mix
from anomaly.ingest.exports.plans import PlanArrays, has, read_record
from anomaly.ingest.exports.rows import (
    ASKS,
    DONE,
    EGRESS,
    FIRST_DATA_SET,
    FULL,
    HAS_CONNECTIONS,
    INGRESS,
    IS_SAMPLED,
    MAX_COUNT,
    NO_PLAN,
    SFLOW,
    UNKNOWN_DIRECTION,
    DecodedFlows,
    FramedDatagrams,
    Row,
)
from anomaly.ingest.exports.times import flow_times
from anomaly.ingest.records import FRAGMENT, REVERSE

_VLAN_BITS, _OFFSET_BITS = 0xFFF, 0x1FFF
_MOST_FLOWS = 0xFFFFFFFF
_LONGEST_PADDING = 7


@kernel
def bind(work: FramedDatagrams, plans: np.ndarray, lookups: np.ndarray, cursors: np.ndarray) -> int:
    """Give each set of flows its plan. Asks about any other set, unless it merely repeats an earlier one."""
    for index in range(cursors[0].index, len(work.sets)):
        row = work.sets[index]
        message = work.messages[row.message]
        if message.version == SFLOW:
            continue
        cursors[0].index = index
        epoch = work.sessions[message.session].epoch
        if row.id >= FIRST_DATA_SET:
            number = look_up(lookups, np.int64(PLAN_LOOKUP), epoch, row.id)
            if number == NOT_CACHED:
                return ASKS
            if not plans[int(number)].is_options:
                row.plan = int(number)
                continue
        options = look_up(lookups, np.int64(SEEN_LOOKUP), epoch, _digest(work.data, row))
        if options == NOT_CACHED:
            return ASKS
        message.options += int(options)
    return DONE


@inlined
def _digest(data: np.ndarray, row: Row) -> int:
    digest = row.id << 16 | row.end - row.at
    for at in range(row.at, row.end, 4):
        if at + 4 <= row.end:
            digest = mix(digest, be32(data, at))
        else:
            for rest in range(at, row.end):
                digest = mix(digest, u8(data, rest))
    return digest


@kernel
def extract(
    work: FramedDatagrams, arrays: PlanArrays, lookups: np.ndarray, cursors: np.ndarray, out: DecodedFlows
) -> int:
    """Read the sets from the cursor on. Asks for the sampling rate of a record unlike any before."""
    cursor, values = cursors[0], arrays.values
    for index in range(cursor.index, len(work.sets)):
        row = work.sets[index]
        if row.plan == NO_PLAN:
            continue
        plan, message = arrays.plans[row.plan], work.messages[row.message]
        session = work.sessions[message.session]
        for value in range(e.VALUES):
            values[value] = 0
        values[e.INTERVAL] = message.interval
        rate = NOT_CACHED
        may_vary = plan.present >> e.SAMPLER != 0 or session.has_interface_rates != 0
        at = max(row.at, cursor.at)
        while at + plan.least_size <= row.end:
            following = read_record(arrays, plan, work.data, at, row.end)
            if following > row.end:
                break
            if may_vary or rate == NOT_CACHED:
                sampling = mix(_sampling_digest(values, row.id, session), row.plan)
                rate = look_up(lookups, np.int64(RATE_LOOKUP), session.epoch, sampling)
            if rate == NOT_CACHED or cursor.written + 2 > len(out.notes):
                cursor.index, cursor.at = index, at
                return ASKS if rate == NOT_CACHED else FULL
            message.flows += 1
            _add_flow(plan, values, message, session, row.message, rate, cursor, out)
            at = following
        if row.end - at > _LONGEST_PADDING and not _is_zero(work.data, at, row.end):
            message.is_malformed = True
        cursor.at = 0
    return DONE


@inlined
def _is_zero(data: np.ndarray, at: int, end: int) -> bool:
    while at < end and u8(data, at) == 0:
        at += 1
    return at == end


@inlined
def _sampling_digest(values: np.ndarray, template: int, session: Row) -> int:
    digest = template + (values[e.INPUT] << 16 if session.has_interface_rates else 0)
    for value in range(e.SAMPLER, e.VALUES):
        if values[value]:
            digest = mix(mix(digest, value << 48), values[value])
    return digest


@inlined
def scaled(count: int, rate: float) -> int:
    """-1 if no exporter can have counted so many."""
    if rate == 1:
        return count if 0 <= count <= MAX_COUNT else -1
    product = count * rate + 0.5
    return int(product) if count >= 0 and product <= MAX_COUNT else -1


@inlined
def _add_flow(
    plan: Row,
    values: np.ndarray,
    message: Row,
    session: Row,
    number: int,
    rate: float,
    cursor: Row,
    out: DecodedFlows,
) -> None:
    is_packet = has(plan, np.int64(e.FRAME)) and not has(plan, np.int64(e.PACKETS))
    sent = (
        scaled(values[e.BYTES] or values[e.FRAME_LENGTH], rate),
        scaled(values[e.PACKETS] + is_packet, rate),
    )
    answered = scaled(values[e.REVERSE_BYTES], rate), scaled(values[e.REVERSE_PACKETS], rate)
    if (sent[0] | sent[1] | answered[0] | answered[1]) < 0:
        cursor.impossible += 1
        return
    is_mirrored = plan.may_mirror and answered[0] == sent[0] and (answered[1] == sent[1] or answered[1] == 0)
    is_answered = (answered[0] | answered[1]) != 0 and not is_mirrored
    start_ns, end_ns, is_redated = flow_times(plan, values, message, session)
    session.redated += is_redated
    session.records += 1
    cursor.needs |= plan.needs | IS_SAMPLED * (rate > 1)
    # Some exporters order the ends by address, so the half that began the flow may come second.
    is_empty = (sent[0] | sent[1]) == 0
    opens = values[e.REVERSE_FLAGS] & (SYN | ACK) == SYN and values[e.TCP_FLAGS] & (SYN | ACK) != SYN
    is_backwards = is_answered and (is_empty or opens) and not plan.needs & HAS_CONNECTIONS
    is_answered = is_answered and not (is_backwards and is_empty)
    records = out.records
    for half in range(1 + is_answered):
        is_reverse = half ^ is_backwards
        at = np.uint64(cursor.written)
        cursor.written += 1
        records.start_ns[at], records.end_ns[at] = start_ns, end_ns
        records.bytes[at], records.packets[at] = answered if is_reverse else sent
        records.exporter[at] = session.exporter
        _describe(values, is_reverse, half, out, at)
        note = out.notes[at]
        note.message, note.rate = number, rate
        if has(plan, np.int64(e.DIRECTION)) and not is_answered:
            note.direction = _direction(values)
        if plan.needs & HAS_CONNECTIONS:
            note.connection = _connection(values, message.session, is_reverse)
            note.counting, note.event = plan.counting, values[e.EVENT]
        if values[e.FRAME_LENGTH] and not is_reverse:
            note.frame_at, note.frame_length, note.link = values[e.FRAME], values[e.FRAME_LENGTH], plan.link
        # Of two one-way flows, the server's is nearly always the one that leaves the lower port.
        note.is_answer = half or (not is_answered and records.src_port[at] < records.dst_port[at])


@inlined
def _describe(values: np.ndarray, is_reverse: int, is_answer: int, out: DecodedFlows, at: int) -> None:
    source, destination = (values[e.SRC_HIGH], values[e.SRC_LOW]), (values[e.DST_HIGH], values[e.DST_LOW])
    has_v4 = (values[e.SRC_V4] | values[e.DST_V4]) != 0
    has_v6 = (source[0] | source[1] | destination[0] | destination[1]) != 0
    # Traffic to a NAT router is for the host behind it. A source is given before translation.
    if has_v4 and (not has_v6 or values[e.IP_VERSION] == 4):
        source, destination = (
            (0, IPV4_MAPPED | values[e.SRC_V4]),
            (0, IPV4_MAPPED | (values[e.NAT_DST_V4] or values[e.DST_V4])),
        )
    protocol = values[e.PROTOCOL]
    # ICMP's type and code often come in a port's place. A template without a protocol keeps its ports.
    has_ports = protocol == 0 or protocol in WITH_PORTS
    ports = (values[e.SRC_PORT], values[e.NAT_DST_PORT] or values[e.DST_PORT]) if has_ports else (0, 0)
    records = out.records
    records.src_high[at], records.src_low[at] = destination if is_reverse else source
    records.dst_high[at], records.dst_low[at] = source if is_reverse else destination
    records.src_port[at], records.dst_port[at] = (ports[1], ports[0]) if is_reverse else ports
    records.protocol[at] = protocol
    flags = values[e.REVERSE_FLAGS if is_reverse else e.TCP_FLAGS]
    flags |= values[e.LATER_REVERSE_FLAGS if is_reverse else e.LATER_FLAGS]
    records.tcp_flags[at] = flags if protocol == TCP else 0
    records.interface[at] = values[e.OUTPUT if is_reverse else e.INPUT]
    records.vlan[at] = values[e.VLAN] & _VLAN_BITS
    records.flows[at] = 0 if is_answer else min(max(values[e.FLOWS], 1), _MOST_FLOWS)
    is_fragment = values[e.FRAGMENT_OFFSET] & _OFFSET_BITS
    records.marks[at] = (REVERSE if is_answer else 0) | (FRAGMENT if is_fragment else 0)


@inlined
def _direction(values: np.ndarray) -> int:
    if values[e.INPUT] == values[e.OUTPUT]:  # a probe on one link, to which directions mean something else
        return UNKNOWN_DIRECTION
    return INGRESS if values[e.DIRECTION] == 0 else EGRESS if values[e.DIRECTION] == 1 else UNKNOWN_DIRECTION


@inlined
def _connection(values: np.ndarray, session: int, is_reverse: int) -> int:
    digest = mix(session << 1 | is_reverse, values[e.FLOW_ID] or values[e.START])
    for value in range(e.SRC_V4, e.DST_PORT + 1):
        digest = mix(digest, values[value])
    return digest | 1
