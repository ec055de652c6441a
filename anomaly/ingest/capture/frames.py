"""Frames: where the packets lie in a buffer, before they are dissected."""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined

MAX_FRAMES = 1 << 16
MAX_PACKET_BYTES = 1 << 20  # libpcap stops at 256 KiB, and Linux's BIG TCP at 512 KiB

# Why a walk over a buffer stopped
NEEDS_DATA, FULL, HEADER, DAMAGED = range(4)

# What a walk leaves out: indexes of its array of counts
SKIP_CAUSES = ("impossible packet length", "time outside 1970 to 2200", "packet of an undeclared interface")
BAD_LENGTH, BAD_TIME, BAD_INTERFACE = range(len(SKIP_CAUSES))


class Frames(NamedTuple):
    """A reader reuses these arrays: they hold until its next Frames."""

    data: np.ndarray  # uint8
    offset: np.ndarray  # int64, like the next three
    length: np.ndarray  # as captured
    wire_length: np.ndarray
    time_ns: np.ndarray
    link: np.ndarray  # uint16, a LINKTYPE_ number
    interface: np.ndarray  # uint32

    @property
    def size(self) -> int:
        return len(self.offset)

    def take(self, rows: np.ndarray | slice) -> "Frames":
        return Frames(self.data, *(column[rows] for column in self[1:]))

    def packet(self, row: int) -> bytes:
        return self.data[self.offset[row] : self.offset[row] + self.length[row]].tobytes()


def blank_frames(data: np.ndarray, size: int) -> Frames:
    types = (np.int64, np.int64, np.int64, np.int64, np.uint16, np.uint32)
    return Frames(data, *(np.zeros(size, kind) for kind in types))


@inlined
def put_frame(
    frames: Frames,
    row: int,
    offset: int,
    length: int,
    wire_length: int,
    time_ns: int,
    link: int,
    interface: int,
) -> None:
    at = np.uint64(row)
    frames.offset[at] = offset
    frames.length[at] = length
    frames.wire_length[at] = wire_length
    frames.time_ns[at] = time_ns
    frames.link[at] = link
    frames.interface[at] = interface
