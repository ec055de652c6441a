"""Noticing that a capture is of flow exports, which the user more likely wants decoded than counted."""

import struct

from anomaly.core.protocols import UDP
from anomaly.ingest.capture.frames import Frames
from anomaly.ingest.records import Records
from anomaly.ingest.tally import Tally

JUDGED_PACKETS = 200
_SEARCHED_BYTES = 160  # for the UDP header, behind any tags and tunnels
_UDP_HEADER = 8


class ExportHint:
    """Judges a capture by its first packets, in plain Python: too few to be worth compiling for."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._judged = self._exports = 0

    def look(self, frames: Frames, records: Records) -> None:
        for row in range(min(frames.size, JUDGED_PACKETS - self._judged)):
            if records.protocol[row] != UDP:
                self._judged += 1
            elif records.flows[row]:  # a later fragment tells nothing
                self._judged += 1
                ports = struct.pack(">HH", records.src_port[row], records.dst_port[row])
                self._exports += _is_export(frames.packet(row), ports)

    def finish(self) -> None:
        if self._exports * 2 > self._judged:
            self._tally.warn("most packets are NetFlow, IPFIX or sFlow; add `--as exports` to read the flows")


def _is_export(frame: bytes, ports: bytes) -> bool:
    at = frame.find(ports, 0, _SEARCHED_BYTES)
    if at < 0 or len(frame) < at + _UDP_HEADER + 8:
        return False
    udp_length, version, count, word = struct.unpack_from(">4xH2xHHI", frame, at)
    size = udp_length - _UDP_HEADER
    match version:
        case 0:  # sFlow's version takes 32 bits, and the agent's address family follows
            return count == 5 and word in (1, 2)
        case 5:
            return count > 0 and size == 24 + 48 * count
        case 9:
            return 0 < count <= size // 4 and size >= 24
        case 10:
            return 16 <= count <= size
    return False
