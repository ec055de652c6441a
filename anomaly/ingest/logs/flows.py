"""Flow records from the fields of any log."""

from typing import NamedTuple

import numpy as np

from anomaly.core.protocols import ACK, FIN, ICMP, ICMPV6, SYN, TCP
from anomaly.ingest.exports.settings import MAX_SAMPLING_RATE
from anomaly.ingest.logs import codes
from anomaly.ingest.logs.addresses import scan_addresses
from anomaly.ingest.logs.conventions import Conventions
from anomaly.ingest.logs.dates import NO_TIME
from anomaly.ingest.logs.directions import MAX_COUNT, TOO_LARGE, Answers, both_ways, completed
from anomaly.ingest.logs.numbers import BAD, read_numbers, scan_numbers
from anomaly.ingest.logs.periods import read_periods
from anomaly.ingest.logs.table import TextTable
from anomaly.ingest.records import FRAGMENT, Records, blank_records

UNTIMED = "no time"
UNCOUNTED = "no column counts bytes, packets or flows, so each row is one flow; see --column bytes=NAME"
COUNTS = ("bytes", "packets", "flows", "total_bytes", "total_packets")

_FLOW_EVENTS = ("flow", "purge")  # Suricata's and pmacct's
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
    _reject_other_events(table)
    _read_protocols(table, records)
    records.start_ns[:], records.end_ns[:] = read_periods(table, conventions)
    if keep_untimed:
        records.start_ns[records.end_ns == 0] = NO_TIME  # as pmacct writes none with timestamps_since_epoch
    else:
        table.reject(records.start_ns == NO_TIME, UNTIMED)
    _read_addresses(table, records)
    _read_ports(table, records, conventions)
    answered_bytes, answered_packets = _read_counts(table, records, conventions)
    answered_flags = _read_flags(table, records)
    # A log without packet counts still shows by its flags that a reset or a bare handshake came back.
    answered_packets += (answered_flags > 0) & (answered_packets == 0) & ~table.gives("reverse_packets")
    _read_places(table, records)
    both, rows = both_ways(records, Answers(answered_bytes, answered_packets, answered_flags), table.kept)
    is_answer = None
    if "aws_status" in table and "tcp_flags" in table:
        is_answer = table["tcp_flags"].looked_up(codes.tcp_flags)[rows] & ACK != 0
    return Flows(completed(both, is_answer, pairs=conventions.dates.learns), rows)


def _reject_other_events(table: TextTable) -> None:
    if table.is_json and ("event" in table or "connection_id" in table):
        counted, identified = table.gives(*COUNTS), table.gives("connection_id")
        other = identified & ~counted & ~table.gives("zeek_state")
        if "event" in table:
            # Suricata's alerts repeat the counts of their flow.
            named = table["event"].looked_up(lambda event: codes.word_of(event) not in ("", *_FLOW_EVENTS))
            other |= named.astype(bool) & (identified | ~counted)
        table.reject(other, "event is not a flow", expected=True)
    if "aws_status" in table:
        empty = table.gives("aws_status") & ~table.gives("src_addr", "dst_addr", *COUNTS)
        table.reject(empty, "status row without a flow", expected=True)


def _read_protocols(table: TextTable, records: Records) -> None:
    if "protocol" in table:
        cells = table["protocol"]
        numbers = cells.looked_up(codes.protocol_number)
        table.reject(numbers == codes.STATUS, "status row without a flow", expected=True)
        table.reject(numbers == codes.NOT_IP, "not IP", expected=True)
        table.reject(numbers == codes.UNREADABLE, "protocol is not a name or 0 to 255", cells)
        table.remark(numbers == codes.UNKNOWN_NAME, "the protocol's name is not known, and is left out")
        records.protocol[:] = np.maximum(numbers, 0)


def _read_addresses(table: TextTable, records: Records) -> None:
    for name, high, low in (
        ("src_addr", records.src_high, records.src_low),
        ("dst_addr", records.dst_high, records.dst_low),
    ):
        if name in table:
            high[:], low[:], bad = scan_addresses(table[name])
            table.reject(bad, f"{name} is not an IP address", table[name])
    table.reject(~table.gives("src_addr", "dst_addr", *COUNTS), "no addresses or counts")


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
    if not table.is_json and name in COUNTS:
        table.remark(cells.starts == cells.ends, f"{name} is empty, and is taken as {int(name == 'flows')}")
    return np.where(usable, numbers.scaled(0), 0)


def _read_counts(
    table: TextTable, records: Records, conventions: Conventions
) -> tuple[np.ndarray, np.ndarray]:
    """Fill in what the source sent, and return the bytes and packets of the answer."""
    octets, back_octets, packets, back_packets = (
        _count(table, name, conventions) for name in ("bytes", "reverse_bytes", "packets", "reverse_packets")
    )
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
        rate = np.maximum(_count(table, "sampling_rate", conventions), 1)
        for counts in (octets, back_octets, packets, back_packets):
            table.reject(counts > MAX_COUNT // rate, TOO_LARGE)
            counts *= rate
        records.sampling[:] = np.minimum(rate, MAX_SAMPLING_RATE) * (rate > 1)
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
