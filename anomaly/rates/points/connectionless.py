"""Packets of no established connection: what floods are made of, and downloads and calls are not."""

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.protocols import ACK, FIN, PSH, RST, SYN, TCP, UDP
from anomaly.ingest.records import REVERSE, Records
from anomaly.ingest.syns import LARGEST_SYN

_QUIC = 443
_MOST_RETRIES = 8
_FULL_PACKET_BYTES = 1500


def connectionless(records: Records) -> np.ndarray:
    counts = np.empty(records.size)
    _count(records, counts)
    return counts


@inlined
def _is_stream_port(port: int) -> bool:
    """QUIC, and the relays of STUN, Zoom and Google Meet."""
    return port == _QUIC or 3478 <= port <= 3481 or 8801 <= port <= 8810 or 19302 <= port <= 19309


@kernel
def _count(records: Records, counts: np.ndarray) -> None:
    for row in range(len(counts)):
        flags, size = records.tcp_flags[row], records.bytes[row]
        packets = records.packets[row] or max(size // _FULL_PACKET_BYTES, np.int64(records.flows[row]))
        source, target = np.int64(records.src_port[row]), np.int64(records.dst_port[row])
        if records.protocol[row] == TCP and (source or target):
            if flags & (SYN | ACK) == SYN:
                packets = np.int64(records.syns[row])
            elif (
                (flags & ACK and flags & (SYN | RST) == 0)
                or (flags & ACK and flags & (PSH | FIN))
                or size > LARGEST_SYN * packets
                or packets > _MOST_RETRIES * max(records.sampling[row], 1)
            ):
                packets = 0
        elif records.protocol[row] == UDP and (
            _is_stream_port(source) or (_is_stream_port(target) and source >= 1024)
        ):
            packets = 0
        counts[row] = packets * (records.marks[row] & REVERSE == 0)
