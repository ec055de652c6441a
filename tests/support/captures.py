"""Capture files built byte by byte, and short ways to read them."""

import io
import struct

import numpy as np

from anomaly.core.addresses import format_address
from anomaly.core.protocols import UDP
from anomaly.core.units import SECOND_NS
from anomaly.demo.packets import hosts, make_packets, write_pcap
from anomaly.ingest.capture import reader
from anomaly.ingest.inputs import open_inputs, read_inputs
from anomaly.ingest.records import join_records
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.tally import Tally

EPOCH = 1_700_000_000


def pcap(frames, link=1, order="<", magic=0xA1B2C3D4, snap_length=1 << 18, extra=b""):
    """Frame i is stamped EPOCH + i seconds and 7 ticks."""
    parts = [struct.pack(order + "IHH8xII", magic, 2, 4, snap_length, link)]
    for number, frame in enumerate(map(bytes, frames)):
        kept = frame[:snap_length]
        parts += [struct.pack(order + "4I", EPOCH + number, 7, len(kept), len(frame)), extra, kept]
    return b"".join(parts)


def padded(data):
    return data + bytes(-len(data) % 4)


def block(kind, body, order="<"):
    size = struct.pack(order + "I", len(padded(body)) + 12)
    return struct.pack(order + "I", kind) + size + padded(body) + size


def option(code, value, order="<"):
    return struct.pack(order + "HH", code, len(value)) + padded(value)


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link=1, options=b"", order="<"):
    return block(1, struct.pack(order + "HHI", link, 0, 0) + options, order)


def packet_block(frame, ticks=EPOCH * 10**6, number=0, order="<"):
    frame = bytes(frame)
    return block(
        6, struct.pack(order + "5I", number, *divmod(ticks, 1 << 32), len(frame), len(frame)) + frame, order
    )


def read_bytes(data):
    """The records and the tally of a capture held in memory."""
    tally = Tally("test")
    return join_records(
        [batch.rows for batch in reader.read(io.BytesIO(data), tally, InputSettings())]
    ), tally


def read_paths(*paths):
    """The records of some paths as one stream, and each input's tally."""
    inputs = open_inputs(paths, InputSettings())
    return join_records([batch.rows for batch in read_inputs(inputs)]), [each.tally for each in inputs]


def write_udp(path, seconds, port=1):
    """One flow, told by its source port, with a packet at each of `seconds` after EPOCH."""
    times = EPOCH * SECOND_NS + np.round(np.asarray(seconds) * 1e6).astype(np.int64) * 1000
    packets = make_packets(times, src=hosts("10.0.0.1"), dst=hosts("10.0.0.2"), protocol=UDP, src_port=port)
    write_pcap(path, [packets])
    return path


def address_pairs(records):
    halves = zip(records.src_high, records.src_low, records.dst_high, records.dst_low, strict=True)
    return [(format_address(*row[:2]), format_address(*row[2:])) for row in halves]
