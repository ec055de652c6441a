"""The pcapng container. Packet blocks are walked by a kernel, and the rare others are read here."""

import struct
from collections.abc import Iterator

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.buffer import Buffer, DamagedCapture
from anomaly.ingest.capture.frames import (
    BAD_INTERFACE,
    BAD_LENGTH,
    BAD_TIME,
    DAMAGED,
    FULL,
    HEADER,
    MAX_PACKET_BYTES,
    NEEDS_DATA,
    Frames,
    put_frame,
)
from anomaly.ingest.capture.magic import PCAPNG_ORDERS, PCAPNG_SECTION
from anomaly.ingest.capture.octets import word
from anomaly.ingest.records import LATEST_NS

MAX_INTERFACES = 1 << 16
MAX_BLOCK_BYTES = MAX_PACKET_BYTES + (1 << 17)  # of the blocks that we use; others may be any size

SECTION, INTERFACE, OLD_PACKET, SIMPLE_PACKET, STATISTICS, PACKET = 0x0A0D0D0A, 1, 2, 3, 5, 6
_END_OF_OPTIONS, _IF_TSRESOL, _IF_TSOFFSET, _ISB_IFDROP, _ISB_OSDROP = 0, 9, 14, 5, 7
_SMALLEST_BLOCK = 12  # a type, and the length at both ends
_PACKET_DATA, _SIMPLE_PACKET_DATA = 28, 12  # offsets in their blocks
_LATEST_SECONDS = LATEST_NS // SECOND_NS
_UNTIMED = -1

_INTERFACE = np.dtype(
    [("link", "i8"), ("snap_length", "i8"), ("ticks_per_second", "u8"), ("offset_seconds", "i8")]
)


class Pcapng:
    format = "pcapng"
    damage = "a packet block's length is impossible"

    def __init__(self) -> None:
        self._order = "<"
        self._interfaces = np.zeros(MAX_INTERFACES, _INTERFACE)
        self._declared = 0
        self._last_ns = _UNTIMED
        self._drops: dict[tuple[int, int], int] = {}  # running totals, by interface and option
        self._earlier_drops = 0

    @property
    def capture_drops(self) -> int:
        """Packets that the capturing program says it lost."""
        return self._earlier_drops + sum(self._drops.values())

    def read_header(self, buffer: Buffer) -> None:
        start = buffer.peek(_SMALLEST_BLOCK)
        if start[:4] == PCAPNG_SECTION:
            self._begin_section(buffer.peek(16))
        kind, size = struct.unpack_from(self._order + "II", start)
        if size < _SMALLEST_BLOCK or size % 4:
            raise DamagedCapture(f"a block's length is {size:,}")
        if kind in (INTERFACE, STATISTICS):
            if not 20 <= size <= MAX_BLOCK_BYTES:
                raise DamagedCapture(f"an interface block's length is {size:,}")
            body = buffer.peek(size)[8:-4]
            (self._declare_interface if kind == INTERFACE else self._note_drops)(body)
        buffer.skip(size)

    def walk(self, buffer: Buffer, frames: Frames, skipped: np.ndarray) -> tuple[int, int]:
        interfaces = self._interfaces[: self._declared]
        count, buffer.start, stop = _walk(
            frames, buffer.start, buffer.end, self._order == ">", interfaces, self._last_ns, skipped
        )
        if count:
            times = frames.time_ns[:count]
            if times[0] == _UNTIMED:  # simple packets that open a capture take the first time known
                timed = times != _UNTIMED
                times[~timed] = max(times[timed.argmax()], 0)
            self._last_ns = int(times[-1])
        return count, stop

    def _begin_section(self, header: bytes) -> None:
        if header[8:12] not in PCAPNG_ORDERS:
            raise DamagedCapture("a section has no byte-order mark")
        self._order = PCAPNG_ORDERS[header[8:12]]
        major, minor = struct.unpack_from(self._order + "HH", header, 12)
        if major != 1:
            raise DamagedCapture(f"pcapng version {major}.{minor} is unknown")
        self._declared = 0
        self._earlier_drops, self._drops = self.capture_drops, {}

    def _declare_interface(self, body: bytes) -> None:
        if self._declared == MAX_INTERFACES:
            raise DamagedCapture(f"a section has more than {MAX_INTERFACES:,} interfaces")
        link, snap_length = struct.unpack_from(self._order + "H2xI", body)
        ticks_per_second, offset_seconds = 10**6, 0
        for code, value in self._options(body[8:]):
            if code == _IF_TSRESOL and value:
                ticks_per_second = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            elif code == _IF_TSOFFSET and len(value) == 8:
                (offset_seconds,) = struct.unpack(self._order + "q", value)
        if ticks_per_second >= 1 << 64 or abs(offset_seconds) >= 1 << 40:
            raise DamagedCapture("an interface's clock is impossible")
        self._interfaces[self._declared] = link, snap_length, ticks_per_second, offset_seconds
        self._declared += 1

    def _note_drops(self, body: bytes) -> None:
        (interface,) = struct.unpack_from(self._order + "I", body)
        for code, value in self._options(body[12:]):
            if code in (_ISB_IFDROP, _ISB_OSDROP) and len(value) == 8 and interface < self._declared:
                (self._drops[interface, code],) = struct.unpack(self._order + "Q", value)

    def _options(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        at = 0
        while at + 4 <= len(data):
            code, size = struct.unpack_from(self._order + "HH", data, at)
            if code == _END_OF_OPTIONS:
                return
            yield code, data[at + 4 : at + 4 + size]
            at += 4 + size + -size % 4


@inlined
def _time_ns(ticks: np.uint64, interface: np.void) -> int:
    """-1 if it is out of range."""
    per_second = interface["ticks_per_second"]
    whole = min(ticks // per_second, np.uint64(1 << 41))
    seconds = np.int64(whole) + interface["offset_seconds"]
    if not 0 <= seconds < _LATEST_SECONDS:
        return -1
    return seconds * SECOND_NS + np.int64((ticks - whole * per_second) * (SECOND_NS / per_second))


@inlined
def _packet_fields(
    data: np.ndarray, at: int, size: int, kind: int, big_endian: bool
) -> tuple[int, int, int, int]:
    """Interface, offset, captured length and wire length. The length is -1 if the block cannot hold it."""
    if kind == SIMPLE_PACKET:
        wire_length = word(data, at + 8, big_endian)
        return 0, at + _SIMPLE_PACKET_DATA, min(wire_length, size - _SIMPLE_PACKET_DATA - 4), wire_length
    if size < _PACKET_DATA + 4:
        return 0, at, -1, 0
    interface = word(data, at + 8, big_endian)
    if kind == OLD_PACKET:  # 16 bits of interface, then 16 of drops
        interface = interface >> 16 if big_endian else interface & 0xFFFF
    length = word(data, at + 20, big_endian)
    wire_length = max(word(data, at + 24, big_endian), length)
    return interface, at + _PACKET_DATA, length if length <= size - _PACKET_DATA - 4 else -1, wire_length


@kernel
def _walk(
    frames: Frames,
    at: int,
    end: int,
    big_endian: bool,
    interfaces: np.ndarray,
    last_ns: int,
    skipped: np.ndarray,
) -> tuple[int, int, int]:
    data = frames.data
    count = 0
    while at + _SMALLEST_BLOCK <= end:
        if count == len(frames.offset):
            return count, at, FULL
        kind, size = word(data, at, big_endian), word(data, at + 4, big_endian)
        is_sound = _SMALLEST_BLOCK <= size <= MAX_BLOCK_BYTES and size % 4 == 0
        if kind not in (PACKET, SIMPLE_PACKET, OLD_PACKET):
            if kind in (SECTION, INTERFACE, STATISTICS) or not is_sound or at + size > end:
                return count, at, HEADER
            at += size
            continue
        if is_sound and at + size > end:
            break
        if not is_sound or word(data, at + size - 4, big_endian) != size:
            return count, at, DAMAGED
        number, offset, length, wire_length = _packet_fields(data, at, size, kind, big_endian)
        if length < 0 or not 0 < wire_length <= MAX_PACKET_BYTES:
            skipped[BAD_LENGTH] += 1
        elif number >= len(interfaces):
            skipped[BAD_INTERFACE] += 1
        else:
            interface = interfaces[number]
            if kind == SIMPLE_PACKET:  # it has no time of its own, and its padding is not told apart
                time_ns, length = last_ns, min(length, interface["snap_length"] or length)
            else:
                ticks = np.uint64(word(data, at + 12, big_endian) << 32 | word(data, at + 16, big_endian))
                time_ns = _time_ns(ticks, interface)
            if time_ns < 0 and kind != SIMPLE_PACKET:
                skipped[BAD_TIME] += 1
            else:
                put_frame(frames, count, offset, length, wire_length, time_ns, interface["link"], number)
                count, last_ns = count + 1, time_ns
        at += size
    return count, at, NEEDS_DATA
