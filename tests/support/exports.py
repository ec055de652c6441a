"""NetFlow, IPFIX and sFlow datagrams built byte by byte, and short ways to decode them."""

import io
import socket
import struct
from collections import Counter
from ipaddress import ip_address
from typing import NamedTuple

from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.datagrams import Datagrams, udp_datagrams
from anomaly.ingest.exports import reader
from anomaly.ingest.records import join_records
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.tally import Tally

NOW = 1_700_000_000
UPTIME = 5_000_000
VARIABLE = 0xFFFF
TCP, UDP, SYN, ACK = 6, 17, 2, 16

# Information elements
BYTES, PACKETS, PROTOCOL, FLAGS, SRC_PORT, SRC, INPUT, DST_PORT, DST, OUTPUT = (
    1,
    2,
    4,
    6,
    7,
    8,
    10,
    11,
    12,
    14,
)
LAST, FIRST, INTERVAL, SAMPLER, DIRECTION, START_MS, END_MS = 21, 22, 34, 48, 61, 152, 153

PLAIN = {SRC: "10.0.0.1", DST: "10.0.0.2", BYTES: 1000, PACKETS: 10}


class Text(bytes):
    """The value of a field of variable length."""


def encoded(value):
    """An integer takes 4 bytes, or 8 if it must; a pair gives a value and its width."""
    if isinstance(value, Text):
        return (bytes([len(value)]) if len(value) < 255 else struct.pack(">BH", 255, len(value))) + value
    if isinstance(value, tuple):
        return value[0].to_bytes(value[1])
    if isinstance(value, int):
        return value.to_bytes(4 if value < 1 << 32 else 8)
    return ip_address(value).packed if isinstance(value, str) else value


def flow_set(number, body):
    return struct.pack(">HH", number, len(body) + 4) + body


def _specifiers(record):
    """An element is a number, or an enterprise and a number."""
    for element, value in record.items():
        width = VARIABLE if isinstance(value, Text) else len(encoded(value))
        if isinstance(element, tuple):
            yield struct.pack(">HHI", element[1] | 0x8000, width, element[0])
        else:
            yield struct.pack(">HH", element, width)


def template(record, number=256, version=9):
    """A set with the template that `record` fits."""
    body = struct.pack(">HH", number, len(record)) + b"".join(_specifiers(record))
    return flow_set(0 if version == 9 else 2, body)


def data(*records, number=256):
    return flow_set(number, b"".join(encoded(value) for record in records for value in record.values()))


def described(*records, number=256, version=9):
    return template(records[0], number, version) + data(*records, number=number)


def options_template(scope, record, number=300, version=9):
    counts = (4 * len(scope), 4 * len(record)) if version == 9 else (len(scope) + len(record), len(scope))
    fields = b"".join([*_specifiers(scope), *_specifiers(record)])
    return flow_set(1 if version == 9 else 3, struct.pack(">3H", number, *counts) + fields)


def options_data(scope, record, number=300):
    return flow_set(number, b"".join(map(encoded, [*scope.values(), *record.values()])))


def options(scope, record, number=300, version=9):
    return options_template(scope, record, number, version) + options_data(scope, record, number)


def v9(*sets, now=NOW, uptime=UPTIME, sequence=0, domain=0):
    return struct.pack(">HHIIII", 9, len(sets), uptime, now, sequence, domain) + b"".join(sets)


def ipfix(*sets, now=NOW, sequence=0, domain=0):
    body = b"".join(sets)
    return struct.pack(">HHIII", 10, 16 + len(body), now, sequence, domain) + body


def v5(count=1, now=NOW, uptime=UPTIME, first=UPTIME, last=UPTIME, sequence=0, sampling=0, nanoseconds=0):
    """Flows of 10 packets and 1,000 bytes from 10.0.0.1 port 40000 to 10.0.0.2 port 53."""
    record = encoded("10.0.0.1") + encoded("10.0.0.2")
    record += struct.pack(">4xHH4IHHxBB9x", 3, 4, 10, 1000, first, last, 40000, 53, 0, UDP)
    return struct.pack(">HH4I2xH", 5, count, uptime, now, nanoseconds, sequence, sampling) + record * count


def ipv4_packet(src, dst, protocol, payload):
    header = struct.pack(">BxH4xBBxx", 0x45, 20 + len(payload), 64, protocol)
    return header + encoded(src) + encoded(dst) + payload


def tcp_frame(flags=SYN):
    segment = struct.pack(">HH8xBB6x", 40000, 80, 0x50, flags)
    return bytes(12) + b"\x81\0\0\x07\x08\0" + ipv4_packet("10.0.0.1", "10.0.0.2", TCP, segment)


def item(kind, body):
    """An sFlow sample, or one of a sample's records."""
    body += bytes(-len(body) % 4)
    return struct.pack(">II", kind, len(body)) + body


def raw_header(frame, length=1500, protocol=1):
    return item(1, struct.pack(">4I", protocol, length, 4, len(frame)) + frame)


def sample(*records, rate=100, source=3, entered=3, left=4, expanded=False):
    if expanded:
        head = struct.pack(">11I", 1, 0, source, rate, 0, 0, 0, entered, 0, left, len(records))
    else:
        head = struct.pack(">8I", 1, source, rate, 0, 0, entered, left, len(records))
    return item(3 if expanded else 1, head + b"".join(records))


def sflow(*samples, agent="198.51.100.9", sequence=0):
    head = struct.pack(">II", 5, 1 if "." in agent else 2) + encoded(agent)
    return head + struct.pack(">4I", 0, sequence, UPTIME, len(samples)) + b"".join(samples)


class Sent(NamedTuple):
    payload: bytes
    at: float = NOW
    sender: str = "192.0.2.1"
    port: int = 50000


def capture(datagrams, port=2055):
    parts = [struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 1 << 18, 1)]
    repeats = Counter()
    for each in datagrams:
        # A bare payload that is given again is sent again, and not captured twice.
        sent = each if isinstance(each, Sent) else Sent(each, at=NOW + 0.6 * repeats[each])
        repeats[each] += 1
        segment = struct.pack(">3Hxx", sent.port, port, 8 + len(sent.payload)) + sent.payload
        frame = bytes(12) + b"\x08\0" + ipv4_packet(sent.sender, "192.0.2.254", UDP, segment)
        parts += [struct.pack("<4I", *divmod(round(sent.at * 1e6), 10**6), len(frame), len(frame)), frame]
    return b"".join(parts)


def read_file(content, carried=None, **settings):
    """The records and the tally."""
    tally = Tally("test")
    stream = io.BufferedReader(io.BytesIO(content))
    batches = list(reader.read(stream, tally, InputSettings(read_as="exports", exports=settings), carried))
    for batch in batches:
        tally.count(batch)
    return join_records([batch.rows for batch in batches]), tally


def decode(*datagrams, **settings):
    return read_file(capture(datagrams), **settings)


def seconds(times_ns):
    """Since NOW."""
    return ((times_ns - NOW * SECOND_NS) / SECOND_NS).tolist()


def send(collector, *payloads):
    with socket.socket(
        socket.AF_INET6 if ":" in collector.host else socket.AF_INET, socket.SOCK_DGRAM
    ) as out:
        for payload in payloads:
            out.sendto(payload, (collector.host, collector.port))


def one_at_a_time(stream, tally):
    """Stands in for `udp_datagrams`, with the smallest batches there can be."""
    for datagrams in udp_datagrams(stream, tally):
        for row in range(datagrams.size):
            yield Datagrams(datagrams.data, *(column[row : row + 1] for column in datagrams[1:]))


def payloads_of(path):
    with path.open("rb") as stream:
        singles = one_at_a_time(stream, Tally("test"))
        return [one.data[one.offsets[0] :][: one.lengths[0]].tobytes() for one in singles]
