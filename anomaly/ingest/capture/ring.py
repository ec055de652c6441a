"""A Linux packet socket read through a ring of blocks shared with the kernel (TPACKET_V3).

No system call or Python runs per packet. The layouts are those of <linux/if_packet.h>.
"""

import mmap
import socket
import struct
import sys
from collections.abc import Iterator

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.dissector import dissect
from anomaly.ingest.capture.frames import Frames, blank_frames, put_frame
from anomaly.ingest.capture.links import ETHERNET, RAW
from anomaly.ingest.capture.octets import be16, le16, word
from anomaly.ingest.records import Records

BLOCK_BYTES = 1 << 17
BLOCKS = 512
BLOCK_MILLISECONDS = 50  # after which the kernel hands over a block that is not full

SOL_PACKET = 263
_RX_RING, _STATISTICS, _VERSION, _TPACKET_V3 = 5, 6, 10, 2
_BIG_ENDIAN = sys.byteorder == "big"

# Offsets in tpacket_block_desc, and in tpacket3_hdr
_BLOCK_STATUS, _BLOCK_PACKETS, _BLOCK_FIRST = 8, 12, 16
_NEXT, _SECONDS, _NANOSECONDS, _CAPTURED, _WIRE, _STATUS, _MAC, _NETWORK, _TAG = (
    0,
    4,
    8,
    12,
    16,
    20,
    24,
    26,
    32,
)
_PACKET_HEADER = 48
_OURS, _KERNELS, _HAS_TAG = 1, 0, 1 << 4
_TAG_BYTES = 4


class Ring:
    def __init__(self, packet_socket: socket.socket, is_ethernet: bool, blocks: int = BLOCKS) -> None:
        self._socket = packet_socket
        self._is_ethernet = is_ethernet
        packet_socket.setsockopt(SOL_PACKET, _VERSION, _TPACKET_V3)
        request = struct.pack("7I", BLOCK_BYTES, blocks, BLOCK_BYTES, blocks, BLOCK_MILLISECONDS, 0, 0)
        packet_socket.setsockopt(SOL_PACKET, _RX_RING, request)
        self._memory = mmap.mmap(packet_socket.fileno(), BLOCK_BYTES * blocks)
        self._blocks = blocks
        self._next = 0
        self._frames = blank_frames(np.zeros(BLOCK_BYTES, np.uint8), BLOCK_BYTES // _PACKET_HEADER)
        self._vlans = np.zeros(self._frames.size, np.uint16)
        self._dissect_block()  # compile now, before the first packets have to wait for it

    def read(self) -> Iterator[Records]:
        """The blocks that are ready: at most one turn of the ring, however fast packets come."""
        for _ in range(self._blocks):
            start = self._next * BLOCK_BYTES
            if not struct.unpack_from("I", self._memory, start + _BLOCK_STATUS)[0] & _OURS:
                return
            self._frames.data.data[:] = self._memory[start : start + BLOCK_BYTES]
            struct.pack_into("I", self._memory, start + _BLOCK_STATUS, _KERNELS)
            self._next = (self._next + 1) % self._blocks
            yield self._dissect_block()

    def new_drops(self) -> int:
        """Packets that found the ring full since the last call."""
        _, drops, _ = struct.unpack("3I", self._socket.getsockopt(SOL_PACKET, _STATISTICS, 12))
        return int(drops)

    def close(self) -> None:
        self._memory.close()

    def _dissect_block(self) -> Records:
        count = _walk_block(self._frames, self._vlans, self._is_ethernet)
        records = dissect(self._frames.take(slice(count)))
        vlans = self._vlans[:count]
        np.copyto(records.vlan, vlans, where=vlans != 0)
        return records


@inlined
def _half_word(data: np.ndarray, at: int) -> int:
    return be16(data, at) if _BIG_ENDIAN else le16(data, at)


@kernel
def _walk_block(frames: Frames, vlans: np.ndarray, is_ethernet: bool) -> int:
    """The kernel takes the outermost VLAN tag off a frame, and tells of it in the packet's header."""
    data = frames.data
    at = word(data, _BLOCK_FIRST, _BIG_ENDIAN)
    count = min(word(data, _BLOCK_PACKETS, _BIG_ENDIAN), len(vlans))
    for row in range(count):
        if at + _PACKET_HEADER > len(data):
            return row
        start = at + _half_word(data, at + _MAC)
        end = min(start + word(data, at + _CAPTURED, _BIG_ENDIAN), len(data))
        if not is_ethernet:
            start = at + _half_word(data, at + _NETWORK)
        has_tag = word(data, at + _STATUS, _BIG_ENDIAN) & _HAS_TAG
        vlans[row] = word(data, at + _TAG, _BIG_ENDIAN) & 0xFFF if has_tag else 0
        wire_length = word(data, at + _WIRE, _BIG_ENDIAN) + (_TAG_BYTES if has_tag else 0)
        time_ns = word(data, at + _SECONDS, _BIG_ENDIAN) * SECOND_NS + word(
            data, at + _NANOSECONDS, _BIG_ENDIAN
        )
        put_frame(
            frames, row, start, max(end - start, 0), wire_length, time_ns, ETHERNET if is_ethernet else RAW, 0
        )
        at += word(data, at + _NEXT, _BIG_ENDIAN)
    return count
