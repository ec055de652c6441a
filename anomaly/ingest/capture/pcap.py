"""The classic pcap container."""

import struct
from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.buffer import Buffer, DamagedCapture
from anomaly.ingest.capture.frames import (
    BAD_LENGTH,
    DAMAGED,
    FULL,
    HEADER,
    MAX_PACKET_BYTES,
    NEEDS_DATA,
    Frames,
    put_frame,
)
from anomaly.ingest.capture.magic import PCAP_VARIANTS
from anomaly.ingest.capture.octets import word

FILE_HEADER_BYTES = 24
_VERSION_2_4 = (0x00020004, 0x00040002, 0x02000400, 0x04000200)  # as a word, in either order of either order


class PcapLayout(NamedTuple):
    big_endian: bool
    tick_ns: int
    header_bytes: int  # of each packet
    link: int


class Pcap:
    format = "pcap"
    damage = f"a packet's length is over the limit of {MAX_PACKET_BYTES:,} bytes"
    capture_drops = 0  # the format does not record them
    _layout: PcapLayout

    def read_header(self, buffer: Buffer) -> None:
        header = buffer.peek(FILE_HEADER_BYTES)
        if header[:4] not in PCAP_VARIANTS:
            raise DamagedCapture("a packet has no length")
        order, tick_ns, header_bytes = PCAP_VARIANTS[header[:4]]
        major, minor, link = struct.unpack(order + "4xHH12xI", header)
        if major != 2:
            raise DamagedCapture(f"pcap version {major}.{minor} is unknown")
        # The upper half of the link field tells of a frame check sequence.
        self._layout = PcapLayout(order == ">", tick_ns, header_bytes, link & 0xFFFF)
        buffer.skip(FILE_HEADER_BYTES)

    def walk(self, buffer: Buffer, frames: Frames, skipped: np.ndarray) -> tuple[int, int]:
        count, buffer.start, stop = _walk(frames, buffer.start, buffer.end, self._layout, skipped)
        return count, stop


@kernel
def _walk(frames: Frames, at: int, end: int, layout: PcapLayout, skipped: np.ndarray) -> tuple[int, int, int]:
    data, big_endian = frames.data, layout.big_endian
    count = 0
    while at + layout.header_bytes <= end:
        if count == len(frames.offset):
            return count, at, FULL
        ticks = word(data, at + 4, big_endian)
        length = word(data, at + 8, big_endian)
        wire_length = max(word(data, at + 12, big_endian), length)
        if wire_length == 0 and ticks in _VERSION_2_4:  # files joined with `cat`
            return count, at, HEADER
        if length > MAX_PACKET_BYTES:
            return count, at, DAMAGED
        offset = at + layout.header_bytes
        if offset + length > end:
            break
        if 0 < wire_length <= MAX_PACKET_BYTES:
            time_ns = word(data, at, big_endian) * SECOND_NS + ticks * layout.tick_ns
            put_frame(frames, count, offset, length, wire_length, time_ns, layout.link, 0)
            count += 1
        else:
            skipped[BAD_LENGTH] += 1
        at = offset + length
    return count, at, NEEDS_DATA
