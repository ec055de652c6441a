"""Arrays of packets, written as a pcap file of Ethernet frames with valid headers and checksums."""

import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from anomaly.core.addresses import pack_address
from anomaly.core.protocols import ICMP, TCP
from anomaly.core.units import SECOND_NS

PAYLOAD_HEAD = 54  # what a snap length of 96 keeps of UDP over IPv4

ADDRESS = np.dtype([("high", "u8"), ("low", "u8")])  # as in anomaly.core.addresses
PACKET = np.dtype(
    [
        ("time_ns", "i8"),
        ("src", ADDRESS),
        ("dst", ADDRESS),
        ("sequence", "u4"),
        ("acknowledged", "u4"),
        ("src_port", "u2"),  # in ICMP, the type and code
        ("dst_port", "u2"),
        ("payload_bytes", "u2"),
        ("protocol", "u1"),
        ("tcp_flags", "u1"),
        ("payload", f"S{PAYLOAD_HEAD}"),  # how it begins; the rest is zeros
    ]
)

_RECORD_HEADER, _ETHERNET_HEADER, _SHORTEST_FRAME = 16, 14, 60
_LONGEST_HEAD = _ETHERNET_HEADER + 40 + 20 + PAYLOAD_HEAD
_MAC_ADDRESSES = np.frombuffer(
    bytes.fromhex("00005e005301 00005e005302"), ">u2"
)  # reserved for documentation
_ROWS_AT_ONCE = 1 << 14


def hosts(first: str, steps: Any = 0) -> np.ndarray:
    """The addresses that lie `steps` after `first`."""
    high, low = pack_address(first)
    addresses = np.empty(np.shape(steps), ADDRESS)
    addresses["high"], addresses["low"] = high, np.uint64(low) + np.asarray(steps, np.uint64)
    return addresses


def make_packets(time_ns: Any, **fields: Any) -> np.ndarray:
    """One packet for each time. Each field of PACKET is a value or an array, and 0 if left out.

    >>> syns = make_packets([0, 5], src=hosts("10.0.0.1", [0, 1]), dst=hosts("192.0.2.1"), protocol=TCP)
    >>> len(encode_packets(syns, snap_length=64))
    152
    """
    packets = np.zeros(len(time_ns), PACKET)
    for name, values in {"time_ns": time_ns, **fields}.items():
        packets[name] = values
    return packets


def write_pcap(path: Path, parts: Iterable[np.ndarray], snap_length: int = 96) -> None:
    """Write arrays of PACKET in the order given, with times to the microsecond."""
    with open(path, "wb") as file:
        file.write(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, snap_length, 1))
        for packets in parts:
            for start in range(0, len(packets), _ROWS_AT_ONCE):
                file.write(encode_packets(packets[start : start + _ROWS_AT_ONCE], snap_length))


def encode_packets(packets: np.ndarray, snap_length: int) -> bytes:
    """The records of a pcap file, without its header."""
    is_ipv4 = (packets["src"]["high"] == 0) & (packets["src"]["low"] >> 32 == 0xFFFF)
    is_tcp = packets["protocol"] == TCP
    segment_bytes = packets["payload_bytes"].astype(np.int64) + np.where(is_tcp, 20, 8)
    wire_bytes = np.maximum(_ETHERNET_HEADER + np.where(is_ipv4, 20, 40) + segment_bytes, _SHORTEST_FRAME)
    captured = np.minimum(wire_bytes, snap_length)

    width = _RECORD_HEADER + max(int(captured.max(initial=0)), _LONGEST_HEAD)
    rows = np.zeros((len(packets), width), np.uint8)
    seconds, rest_ns = np.divmod(packets["time_ns"], SECOND_NS)
    rows[:, :_RECORD_HEADER].view("<u4")[:] = np.stack([seconds, rest_ns // 1000, captured, wire_bytes], 1)
    for ipv4 in (True, False):
        for tcp in (True, False):
            chosen = np.flatnonzero((is_ipv4 == ipv4) & (is_tcp == tcp))
            if len(chosen):
                heads = _frame_heads(packets[chosen], segment_bytes[chosen], ipv4, tcp).view(np.uint8)
                rows[chosen, _RECORD_HEADER : _RECORD_HEADER + heads.shape[1]] = heads
    return rows[np.arange(width) < _RECORD_HEADER + captured[:, None]].tobytes()


def _frame_heads(packets: np.ndarray, segment_bytes: np.ndarray, ipv4: bool, tcp: bool) -> np.ndarray:
    """A row of big-endian 16-bit words for each packet, like everything below."""
    count, protocol = len(packets), packets["protocol"].astype(np.int64)
    ends = np.hstack([_address_words(packets[end], ipv4) for end in ("src", "dst")])
    if ipv4:
        serial = packets["time_ns"] // 1000 & 0xFFFF
        network = _words(count, 0x4500, 20 + segment_bytes, serial, 0x4000, 64 << 8 | protocol, 0, ends)
        network[:, 5] = _checksum(network, 0)
    else:
        network = _words(count, 0x6000, 0, segment_bytes, protocol << 8 | 64, ends)
    pseudo_header = np.where(protocol == ICMP, 0, ends.sum(1, np.int64) + protocol + segment_bytes)
    segment = _segment(packets, segment_bytes, tcp, pseudo_header)
    return _words(count, _MAC_ADDRESSES[None], 0x0800 if ipv4 else 0x86DD, network, segment)


def _segment(
    packets: np.ndarray, segment_bytes: np.ndarray, tcp: bool, pseudo_header: np.ndarray
) -> np.ndarray:
    count, ports = len(packets), (packets["src_port"], packets["dst_port"])
    payload = packets["payload"].copy().view(np.uint8).reshape(count, PAYLOAD_HEAD)
    payload[np.arange(PAYLOAD_HEAD) >= packets["payload_bytes"][:, None]] = 0
    if tcp:
        numbers = np.stack([packets["sequence"], packets["acknowledged"]], 1).astype(">u4").view(">u2")
        flags = packets["tcp_flags"].astype(np.int64) | 0x5000
        segment = _words(count, *ports, numbers, flags, 64240, 0, 0, payload.view(">u2"))
        segment[:, 8] = _checksum(segment, pseudo_header)
        return segment
    is_icmp = packets["protocol"] == ICMP
    segment = _words(count, *ports, segment_bytes, 0, payload.view(">u2"))
    segment[is_icmp, 1:3] = 0
    checksum = _checksum(segment, pseudo_header)
    segment[np.arange(count), np.where(is_icmp, 1, 3)] = np.where(checksum == 0, 0xFFFF, checksum)
    return segment


def _address_words(addresses: np.ndarray, ipv4: bool) -> np.ndarray:
    words = np.stack([addresses["high"], addresses["low"]], 1).astype(">u8").view(">u2")
    return words[:, 6:] if ipv4 else words


def _words(count: int, *columns: Any) -> np.ndarray:
    """Side by side: single values, a value for each row, and tables."""
    tables = [column if np.ndim(column) == 2 else np.reshape(column, (-1, 1)) for column in columns]
    full = [np.broadcast_to(table, (count, table.shape[1])) for table in tables]
    return np.concatenate(
        full, axis=1, out=np.empty((count, sum(t.shape[1] for t in full)), ">u2"), casting="unsafe"
    )


def _checksum(words: np.ndarray, extra: np.ndarray | int) -> np.ndarray:
    total = words.sum(1, np.int64) + extra
    for _ in range(2):
        total = (total & 0xFFFF) + (total >> 16)
    return ~total & 0xFFFF
