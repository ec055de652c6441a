"""The read buffer of a capture file."""

from typing import BinaryIO

import numpy as np

from anomaly.ingest.streams import fill

# Holds the largest packet twice over, and about 32,000 packets of a header-only capture.
BUFFER_BYTES = 5 << 19


class DamagedCapture(Exception):
    """Nothing from the buffer's present position on can be read."""


class Buffer:
    """`data[start:end]` has been read from the stream but not yet used."""

    def __init__(self, stream: BinaryIO, size: int = BUFFER_BYTES) -> None:
        self.data = np.empty(size, np.uint8)
        self.start = self.end = 0
        self._stream = stream
        self._discarded = 0

    @property
    def position(self) -> int:
        """Of `start`, in the decompressed stream."""
        return self._discarded + self.start

    def refill(self) -> bool:
        left = self.end - self.start
        self.data[:left] = self.data[self.start : self.end]
        self._discarded += self.start
        self.start = 0
        self.end = left + fill(self._stream, self.data.data[left:])
        return self.end > left

    def peek(self, size: int) -> bytes:
        while self.end - self.start < size:
            if not self.refill():
                raise EOFError
        return self.data[self.start : self.start + size].tobytes()

    def skip(self, size: int) -> None:
        while size > self.end - self.start:
            size -= self.end - self.start
            self.start = self.end
            if not self.refill():
                raise EOFError
        self.start += size
