"""Datagrams that a capture holds more than once, as `tcpdump -i any` does on a bridge, bond or VLAN."""

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.datagrams import Datagrams
from anomaly.ingest.capture.octets import be32, u8
from anomaly.ingest.exports.lookups import mix

_RECENT = 1 << 12
_SOON_NS = SECOND_NS // 2


class DatagramCopies:
    def __init__(self) -> None:
        self._recent = np.zeros((_RECENT, 2), np.int64)  # digests and times

    def among(self, datagrams: Datagrams) -> np.ndarray:
        is_copy = np.zeros(datagrams.size, bool)
        _find(datagrams, self._recent, is_copy)
        return is_copy


@kernel
def _find(datagrams: Datagrams, recent: np.ndarray, is_copy: np.ndarray) -> None:
    data = datagrams.data
    for row in range(len(is_copy)):
        start, end = datagrams.offsets[row], datagrams.offsets[row] + datagrams.lengths[row]
        total = weighted = (
            0  # Fletcher's sums: a multiplication for each word would double a replay's reading
        )
        for at in range(start, end - 3, 4):
            total += be32(data, at)
            weighted += total
        for at in range(end - (end - start) % 4, end):
            total += u8(data, at)
        sender = np.int64(datagrams.src_low[row]) ^ np.int64(datagrams.src_port[row]) << 48
        digest = mix(mix(mix(sender, total), weighted), end - start)
        place, time_ns = digest >> 20 & _RECENT - 1, datagrams.time_ns[row]
        is_copy[row] = recent[place, 0] == digest and abs(time_ns - recent[place, 1]) <= _SOON_NS
        recent[place, 0], recent[place, 1] = digest, time_ns
