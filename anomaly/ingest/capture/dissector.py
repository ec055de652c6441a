"""Frames to records: one each, whatever the frame holds."""

import numpy as np

from anomaly.core.aligned import CACHE_LINE
from anomaly.core.compiled import kernel
from anomaly.core.protocols import ACK, SYN, TCP, WITH_PORTS
from anomaly.ingest.capture.frames import Frames, blank_frames
from anomaly.ingest.capture.network import addresses, innermost_header
from anomaly.ingest.capture.octets import be16, u8
from anomaly.ingest.records import FRAGMENT, RECORD, Records

_TYPES = [RECORD[name] for name in Records._fields]


def dissect(frames: Frames) -> Records:
    """`flows` is 1 on every packet that could begin a flow; a FlowTable clears it on those that do not."""
    records = _unset_records(frames.size)
    _dissect(frames, records)
    return records


def dissect_headers(
    data: np.ndarray, offsets: np.ndarray, lengths: np.ndarray, links: np.ndarray | int
) -> Records:
    """Records of the frame headers that sFlow and IPFIX carry, for the caller to give times and counts.

    `links` are LINKTYPE_ numbers, such as `links.ETHERNET` or `links.RAW`. Ranges are clipped to `data`.
    """
    frames = blank_frames(np.require(data, np.uint8, ["C", "W"]), len(offsets))
    frames.offset[:] = np.clip(np.asarray(offsets, np.int64), 0, len(data))
    frames.length[:] = np.clip(np.asarray(lengths, np.int64), 0, len(data) - frames.offset)
    frames.wire_length[:] = frames.length
    frames.link[:] = links
    return dissect(frames)


def _unset_records(size: int) -> Records:
    """Columns in one allocation, staggered so that the same row of each falls in a different cache set."""
    stride = (size // CACHE_LINE + 1 | 1) * CACHE_LINE
    memory = np.empty(stride * RECORD.itemsize, np.uint8)
    columns, at = [], 0
    for kind in _TYPES:
        columns.append(np.ndarray(size, kind, memory, at))
        at += stride * kind.itemsize
    records = Records(*columns)
    records.sampling[:] = 0
    return records


@kernel
def _dissect(frames: Frames, records: Records) -> None:
    data = frames.data
    size = len(frames.offset)
    for row in range(size):
        end = frames.offset[row] + frames.length[row]
        header, vlan = innermost_header(data, frames.offset[row], end, np.int64(frames.link[row]))
        is_first = header.version != 0 and header.fragment_offset == 0
        captured = min(end, header.end) - header.payload if is_first else 0
        has_ports = captured >= 4 and header.protocol in WITH_PORTS
        flags = u8(data, header.payload + 13) if captured >= 14 and header.protocol == TCP else 0

        src_high, src_low, dst_high, dst_low = addresses(data, header)
        records.src_high[row], records.src_low[row] = src_high, src_low
        records.dst_high[row], records.dst_low[row] = dst_high, dst_low
        records.src_port[row] = be16(data, header.payload) if has_ports else 0
        records.dst_port[row] = be16(data, header.payload + 2) if has_ports else 0
        records.protocol[row] = header.protocol
        records.tcp_flags[row] = flags
        records.syns[row] = flags & (SYN | ACK) == SYN
        records.flows[row] = is_first
        records.vlan[row] = vlan
        records.marks[row] = FRAGMENT if header.fragment_offset or header.more_fragments else 0
    # A loop of its own, which LLVM turns into vector copies.
    for row in range(size):
        records.start_ns[row] = records.end_ns[row] = frames.time_ns[row]
        records.bytes[row] = frames.wire_length[row]
        records.interface[row] = frames.interface[row]
        records.packets[row] = 1
        records.exporter[row] = 0
