"""Flow records from the fields of any log."""

from typing import NamedTuple

import numpy as np

from anomaly.core.addresses import IPV4_MAPPED
from anomaly.core.protocols import ACK, FIN, ICMP, ICMPV6, SYN, TCP
from anomaly.ingest import continuations
from anomaly.ingest.continuations import OPENING, SINCE_LAST, TOTALS, RowFacts
from anomaly.ingest.exports.settings import MAX_SAMPLING_RATE
from anomaly.ingest.logs import codes
from anomaly.ingest.logs.addresses import scan_addresses
from anomaly.ingest.logs.conventions import Conventions
from anomaly.ingest.logs.dates import NO_TIME
from anomaly.ingest.logs.directions import MAX_COUNT, TOO_LARGE, Answers, both_ways, completed
from anomaly.ingest.logs.numbers import BAD, read_numbers, scan_numbers
from anomaly.ingest.logs.packet_lists import read_summaries
from anomaly.ingest.logs.periods import read_periods
from anomaly.ingest.logs.table import TextTable
from anomaly.ingest.records import FRAGMENT, Records, blank_records

UNTIMED = "no time"
NOT_A_FLOW, STATUS_ROW, NOT_IP = "event is not a flow", "status row without a flow", "not IP"
REPEATED, SEEN_TWICE = "row repeats totals already counted", "traffic already logged at its other end"
NOT_TRAFFIC = frozenset(
    (NOT_A_FLOW, STATUS_ROW, NOT_IP, REPEATED, SEEN_TWICE)
)  # so nothing is lost with them
COUNTS = ("bytes", "packets", "flows", "total_bytes", "total_packets")

_FLOW_EVENTS = ("flow", "netflow", "purge")  # Suricata's and pmacct's
_SURICATA_EVENTS = {"flow": 1, "netflow": 2}  # where a log has both, the latter repeat the former
_STAGES = {"B": OPENING, "C": SINCE_LAST, "E": SINCE_LAST}
_IPFIX = 10
_LARGEST_SYN = 80  # bytes, with options
_TWO_WAY_FLAGS = (
    ("argus_state", codes.argus_state_flags),
    ("zeek_state", codes.zeek_state_flags),
    ("zeek_history", codes.history_flags),
    ("suricata_flags", codes.hex_flags),
)


class Flows(NamedTuple):
    records: Records
    rows: np.ndarray  # of the table, for each record


def read_flows(table: TextTable, conventions: Conventions, keep_untimed: bool = False) -> Flows:
    """With `keep_untimed`, a row that has no time is given NO_TIME instead of being rejected."""
    records = blank_records(table.size)
    is_packet = table.declares(lambda declared: declared.rows == "packets")
    _reject_other_events(table, conventions)
    _read_protocols(table, records, is_packet)
    records.start_ns[:], records.end_ns[:] = read_periods(table, conventions)
    if keep_untimed:
        records.start_ns[records.end_ns == 0] = NO_TIME  # as pmacct writes none with timestamps_since_epoch
    else:
        table.reject(records.start_ns == NO_TIME, UNTIMED)
    _read_addresses(table, records, is_packet)
    _read_ports(table, records, conventions)
    _undo_translation(table, records)
    answered_bytes, answered_packets = _read_counts(table, records, conventions)
    answered_flags = _read_flags(table, records)
    _read_places(table, records)
    if is_packet.any():
        read_summaries(table, records)
        records.packets[is_packet] = 1
        records.flows[is_packet] = (records.tcp_flags & (SYN | ACK) == SYN)[is_packet]
    _leave_what_is_new(table, records, answered_bytes, answered_packets, conventions)
    # A log without packet counts still shows by its flags that a reset or a bare handshake came back.
    answered_packets += (answered_flags > 0) & (answered_packets == 0) & ~table.gives("reverse_packets")
    both, rows = both_ways(records, Answers(answered_bytes, answered_packets, answered_flags), table.kept)
    is_answer = None
    if "aws_status" in table and "tcp_flags" in table:
        is_answer = table["tcp_flags"].looked_up(codes.tcp_flags)[rows] & ACK != 0
    return Flows(completed(both, is_answer, pairs=conventions.dates.learns), rows)


def _leave_what_is_new(
    table: TextTable, records: Records, octets: np.ndarray, packets: np.ndarray, conventions: Conventions
) -> None:
    """`octets` and `packets` are those of the answers."""
    counting = TOTALS * table.declares(lambda declared: declared.counts == "totals")
    if "stage" in table:
        counting += table["stage"].looked_up(lambda stage: _STAGES.get(stage, 0))
    none = np.zeros(table.size, np.int64)
    digests = (table[name].digests() if name in table else none for name in ("session", "observer"))
    rows = np.flatnonzero(table.kept & (records.start_ns != NO_TIME))
    outcomes = conventions.memory.continuations.follow(
        records, RowFacts(octets, packets, counting, *digests), rows
    )
    table.reject(counting == OPENING, STATUS_ROW, expected=True)
    table.reject(outcomes == continuations.REPEATED, REPEATED, expected=True)
    table.reject(outcomes == continuations.SEEN_TWICE, SEEN_TWICE, expected=True)


def _undo_translation(table: TextTable, records: Records) -> None:
    """Traffic to a NAT router's address is for the host behind it. A source is logged before translation."""
    if "nat_dst_addr" not in table:
        return
    high, low, bad = scan_addresses(table["nat_dst_addr"])
    known = ~bad & ((high | low) != 0) & ((high != 0) | (low != IPV4_MAPPED))
    records.dst_high[known], records.dst_low[known] = high[known], low[known]
    if "nat_dst_port" in table:
        ports = _identifier(table, "nat_dst_port", 0xFFFF)
        records.dst_port[:] = np.where(known & (ports > 0), ports, records.dst_port)


def _reject_other_events(table: TextTable, conventions: Conventions) -> None:
    if "unreadable" in table:
        table.reject(table.gives("unreadable"), "not a record of a known format", table["unreadable"])
    for declared in table.formats if "record_type" in table else ():
        if declared.only and (own := table.declares(lambda each, it=declared: each is it)).any():  # type: ignore[misc]
            wanted = {"", *map(codes.word_of, declared.only)}
            named = table["record_type"].looked_up(
                lambda text, wanted=wanted: codes.word_of(text) not in wanted  # type: ignore[misc]
            )
            table.reject(own & named.astype(bool), NOT_A_FLOW, expected=True)
    if table.is_json and ("event" in table or "connection_id" in table):
        counted, identified = table.gives(*COUNTS), table.gives("connection_id")
        other = identified & ~counted & ~table.gives("zeek_state")
        if "event" in table:
            # Suricata's alerts repeat the counts of their flow.
            named = table["event"].looked_up(lambda event: codes.word_of(event) not in ("", *_FLOW_EVENTS))
            other |= named.astype(bool) & (identified | ~counted)
            kinds, memory = (
                table["event"].looked_up(lambda event: _SURICATA_EVENTS.get(event, 0)),
                conventions.memory,
            )
            has_flows = np.logical_or.accumulate(kinds == 1) | memory.has_flow_events
            memory.has_flow_events = bool(has_flows.any())
            memory.is_suricata |= bool(kinds.any())
            other |= (kinds == 2) & (memory.has_flow_events if conventions.dates.learns else has_flows)
        table.reject(other, NOT_A_FLOW, expected=True)
    if "aws_status" in table:
        empty = table.gives("aws_status") & ~table.gives("src_addr", "dst_addr", *COUNTS)
        table.reject(empty, STATUS_ROW, expected=True)


def _read_protocols(table: TextTable, records: Records, is_packet: np.ndarray) -> None:
    if "protocol" in table:
        cells = table["protocol"]
        numbers = cells.looked_up(codes.protocol_number)
        table.reject(numbers == codes.STATUS, STATUS_ROW, expected=True)
        table.reject(numbers == codes.NOT_IP, NOT_IP, expected=True)
        table.reject(numbers == codes.UNREADABLE, "protocol is not a name or 0 to 255", cells)
        table.remark(
            (numbers == codes.UNKNOWN_NAME) & ~is_packet, "the protocol's name is not known, and is left out"
        )
        records.protocol[:] = np.maximum(numbers, 0)


def _read_addresses(table: TextTable, records: Records, is_packet: np.ndarray) -> None:
    for name, high, low in (
        ("src_addr", records.src_high, records.src_low),
        ("dst_addr", records.dst_high, records.dst_low),
    ):
        if name in table:
            high[:], low[:], bad = scan_addresses(table[name])
            if is_packet.any() and bad.any():
                table.reject(
                    bad & table[name].looked_up(_is_link_address).astype(bool), NOT_IP, expected=True
                )
            table.reject(bad, f"{name} is not an IP address", table[name])
    table.reject(is_packet & ~table.gives("src_addr", "dst_addr"), NOT_IP, expected=True)
    table.reject(~table.gives("src_addr", "dst_addr", *COUNTS), "no addresses or counts")


def _is_link_address(text: str) -> bool:
    """Such as `Cisco_12:34:56` or `Broadcast`. A resolved name has dots, and hides an IP address."""
    return "." not in text


def _read_ports(table: TextTable, records: Records, conventions: Conventions) -> None:
    # Tools put ICMP's type and code here, each in its own notation.
    has_ports = (records.protocol != ICMP) & (records.protocol != ICMPV6)
    for name, column in (("src_port", records.src_port), ("dst_port", records.dst_port)):
        if name in table:
            cells = table[name]
            cells = cells._replace(ends=np.where(has_ports, cells.ends, cells.starts))
            numbers = read_numbers(table, cells, conventions, counts=True)
            ports, named = numbers.floats(), numbers.looks == BAD
            if named.any():
                ports[named] = cells.take(named).looked_up(codes.service_port)
                unknown = named & (ports == codes.UNKNOWN_NAME)
                table.remark(unknown, f"{name} is not a number or a usual service, and is left out")
                ports[unknown] = 0
            usable = (ports >= 0) & (ports <= 0xFFFF) & (ports == np.floor(ports))
            table.reject(~usable, f"{name} is not 0 to 65535", cells)
            column[:] = np.where(usable, ports, 0)


def _count(table: TextTable, name: str, conventions: Conventions, limit: int = MAX_COUNT) -> np.ndarray:
    if name not in table:
        return np.zeros(table.size, np.int64)
    cells = table[name]
    numbers = read_numbers(table, cells, conventions, counts=True)
    values = numbers.floats()
    usable = (values >= 0) & (values <= limit)
    table.reject(numbers.looks == BAD, f"{name} is not a number", cells)
    table.reject(~usable, TOO_LARGE if limit == MAX_COUNT else f"{name} is not 0 to {limit}", cells)
    if name in ("bytes", "packets"):  # a JSON object may lack the key, where null has a place in the text
        is_empty = (cells.starts == cells.ends) & ((cells.starts > 0) | (not table.is_json))
        table.reject(is_empty & ~table.gives(f"total_{name}"), f"{name} is empty")
    return np.where(usable, numbers.scaled(0), 0)


def _read_counts(
    table: TextTable, records: Records, conventions: Conventions
) -> tuple[np.ndarray, np.ndarray]:
    """Fill in what the source sent, and return the bytes and packets of the answer."""
    octets, back_octets, packets, back_packets = (
        _count(table, name, conventions) for name in ("bytes", "reverse_bytes", "packets", "reverse_packets")
    )
    if "outgoing_bytes" in table:
        outgoing, leaving = (
            _count(table, name, conventions) for name in ("outgoing_bytes", "outgoing_packets")
        )
        is_answer = (back_octets == 0) & ~((outgoing == octets) & ((leaving == packets) | (leaving == 0)))
        if "export_version" in table:
            is_answer &= _identifier(table, "export_version", _IPFIX) != _IPFIX
        back_octets, back_packets = np.where(is_answer, [outgoing, leaving], [back_octets, back_packets])
    if "total_bytes" in table:
        octets, back_octets = _parts(
            table, "bytes", octets, back_octets, _count(table, "total_bytes", conventions)
        )
    if "total_packets" in table:
        total = _count(table, "total_packets", conventions)
        # Argus by default splits only the bytes by direction.
        share = np.rint(total * (back_octets / np.maximum(octets + back_octets, 1))).astype(np.int64)
        share = np.minimum(np.maximum(share, back_octets > 0), np.maximum(total - (octets > 0), 0))
        back_packets = np.where(table.gives("reverse_packets"), back_packets, share)
        packets, back_packets = _parts(table, "packets", packets, back_packets, total)
    if "sampling_rate" in table:
        stated, is_scaled = (
            _count(table, "sampling_rate", conventions),
            table.declares(lambda each: each.scaled),
        )
        rate = np.where(is_scaled, 1, np.maximum(stated, 1))
        for counts in (octets, back_octets, packets, back_packets):
            table.reject(counts > MAX_COUNT // rate, TOO_LARGE)
            counts *= rate
        records.sampling[:] = np.minimum(stated, MAX_SAMPLING_RATE)
        records.sampling[(stated == 0) & is_scaled] = 1
    records.bytes[:], records.packets[:] = octets, packets
    records.flows[:] = np.where(table.gives("flows"), _count(table, "flows", conventions, 2**32 - 1), 1)
    return back_octets, back_packets


def _parts(
    table: TextTable, name: str, sent: np.ndarray, answered: np.ndarray, total: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whichever direction a row leaves out is the rest of its total."""
    has_total = table.gives(f"total_{name}")
    sent = np.where(has_total & ~table.gives(name), np.maximum(total - answered, 0), sent)
    return sent, np.where(has_total & ~table.gives(f"reverse_{name}"), np.maximum(total - sent, 0), answered)


def _read_flags(table: TextTable, records: Records) -> np.ndarray:
    """Fill in the source's TCP flags, and return those of the answer."""
    flags = np.zeros(table.size, np.int64)
    for name, meaning in _TWO_WAY_FLAGS:
        if name in table:
            flags = np.where(table.gives(name), table[name].looked_up(meaning), flags)
    if "suricata_reverse_flags" in table:
        flags |= table["suricata_reverse_flags"].looked_up(codes.hex_flags) << 8
    flags *= records.protocol == TCP
    records.tcp_flags[:] = flags
    if "tcp_flags" in table:
        stated = table["tcp_flags"].looked_up(codes.tcp_flags)
        is_tcp = records.protocol == TCP
        table.remark(is_tcp & (stated == codes.UNREADABLE), "the TCP flags cannot be read, and are left out")
        # AWS logs ACK only on a SYN-ACK, so a whole connection would pass for so many attempts.
        opened = (stated & SYN > 0) & ((records.bytes > _LARGEST_SYN * records.packets) | (stated & FIN > 0))
        stated |= ACK * (table.gives("aws_status") & opened)
        # Argus has a column of other flags under the same name.
        usable = (stated > 0) & (flags == 0)
        records.tcp_flags[usable] = stated[usable]
    return flags >> 8


def _read_places(table: TextTable, records: Records) -> None:
    """These only describe a flow, so one that cannot be read, such as an interface's name, costs no row."""
    if "exporter" in table:
        high, low, bad = scan_addresses(table["exporter"])
        records.exporter[:] = np.where(bad, 0, high ^ low)
    if "interface" in table:
        records.interface[:] = _identifier(table, "interface", 2**32 - 1)
    if "vlan" in table:
        records.vlan[:] = table["vlan"].looked_up(codes.outer_vlan)
    if "fragment_offset" in table:
        records.marks[:] = FRAGMENT * (_identifier(table, "fragment_offset", 0xFFFF) > 0)


def _identifier(table: TextTable, name: str, limit: int) -> np.ndarray:
    values = scan_numbers(table[name]).floats()
    return np.where((values >= 0) & (values <= limit), values, 0)
