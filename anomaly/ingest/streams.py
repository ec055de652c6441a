"""Files and pipes as streams of plain bytes, whatever they were compressed with."""

import contextlib
import io
import os
import select
import stat
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeGuard

from anomaly.core.errors import AnomalyError
from anomaly.ingest.compression import MAGIC_BYTES, Compression, DamagedStream, compression_of
from anomaly.ingest.tally import Tally

HEAD_BYTES = 1 << 16
PATIENCE_SECONDS = 0.1  # how long data from a slow pipe waits for more
_PIPE_BYTES = 1 << 20


class Stream(io.BufferedReader):
    """The decompressed bytes of one input. It cannot seek, and `head` shows how it begins."""

    def __init__(self, stored: "_Stored", content: io.RawIOBase, head: bytes) -> None:
        super().__init__(_Rewound(head, content))
        self.head = head
        self.stored = stored

    def close(self) -> None:
        super().close()
        self.stored.close()


def open_stream(path: Path | None, tally: Tally, enough: Callable[[bytes], bool] = lambda _: False) -> Stream:
    """Open a file, or standard input for None. A pipe's head stops short once it is `enough`."""
    stored = _Stored(path, tally.name)
    try:
        magic = _read_head(stored, MAGIC_BYTES, lambda _: False)
        content: io.RawIOBase = _Rewound(magic, stored)
        if compression := compression_of(magic):
            tally.details["compression"] = compression.name
            content = _Decompressed(content, compression, tally)
        head = _read_head(content, HEAD_BYTES, lambda head: stored.size is None and enough(head))
    except BaseException:
        stored.close()
        raise
    return Stream(stored, content, head)


def may_pause(stream: BinaryIO) -> TypeGuard[Stream]:
    """Whether reading might wait on another program."""
    return isinstance(stream, Stream) and stream.stored.size is None


def fill(stream: BinaryIO, buffer: memoryview) -> int:
    """Read until `buffer` is full, the stream ends, or a pipe has kept us waiting. 0 means the end."""
    if not may_pause(stream):
        return stream.readinto(buffer)  # type: ignore[attr-defined]
    filled = got = stream.readinto1(buffer)
    deadline = time.monotonic() + PATIENCE_SECONDS
    while got and filled < len(buffer) and stream.stored.has_data_before(deadline):
        got = stream.readinto1(buffer[filled:])
        filled += got
    return filled


def _read_head(source: io.RawIOBase, size: int, enough: Callable[[bytes], bool]) -> bytes:
    head = b""
    while len(head) < size and not enough(head) and (more := source.read(size - len(head))):
        head += more
    return head


class StreamError(AnomalyError):
    """The bytes cannot be had. The message already names the input."""


class _Readable(io.RawIOBase):
    def readable(self) -> bool:
        return True


class _Stored(_Readable):
    """The bytes as they lie in a file or come down a pipe."""

    _file: Any = None

    def __init__(self, path: Path | None, name: str) -> None:
        self._name = name
        self.position = 0
        self.size: int | None = None
        self._is_pipe = False
        try:
            self._file = _standard_input() if path is None else io.FileIO(path)
        except OSError as error:
            raise AnomalyError(f"{name}: cannot be read: {error.strerror}") from error
        if isinstance(self._file, io.FileIO):
            status = os.fstat(self._file.fileno())
            if stat.S_ISREG(status.st_mode):
                self.size = status.st_size
            elif os.name == "posix":
                self._is_pipe = True
                _widen_pipe(self._file.fileno())

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._file.readinto(buffer)
            while count is None:  # whoever shares the pipe made it non-blocking
                select.select([self._file], [], [])
                count = self._file.readinto(buffer)
        except OSError as error:
            raise StreamError(f"{self._name}: byte {self.position:,}: {error.strerror}") from error
        self.position += count
        return count

    def has_data_before(self, deadline: float) -> bool:
        left = deadline - time.monotonic()
        if left <= 0 or not self._is_pipe:
            return left > 0
        return bool(select.select([self._file], [], [], left)[0])

    def close(self) -> None:
        if isinstance(self._file, io.FileIO):
            self._file.close()
        super().close()


def _standard_input() -> Any:
    if sys.stdin is None or sys.stdin.isatty():
        raise AnomalyError("standard input: nothing is piped in; try `tcpdump -U -w - | anomaly ... -`")
    try:
        return io.FileIO(sys.stdin.fileno(), closefd=False)
    except io.UnsupportedOperation:  # a program that embeds us has replaced it
        return sys.stdin.buffer


def _widen_pipe(descriptor: int) -> None:
    """A wider pipe lets the writer go on while we dissect."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


class _Rewound(_Readable):
    """A stream with the bytes that were taken from it put back."""

    def __init__(self, head: bytes, rest: io.RawIOBase) -> None:
        self._head = memoryview(head)
        self._rest = rest

    def readinto(self, buffer: Any) -> int:
        if not self._head:
            return self._rest.readinto(buffer) or 0
        count = min(len(buffer), len(self._head))
        buffer[:count], self._head = self._head[:count], self._head[count:]
        return count


class _Decompressed(_Readable):
    def __init__(self, source: io.RawIOBase, compression: Compression, tally: Tally) -> None:
        self._pieces = _until_damage(io.BufferedReader(source), compression, tally)
        self._piece = memoryview(b"")

    def readinto(self, buffer: Any) -> int:
        self._piece = self._piece or memoryview(next(self._pieces, b""))
        count = min(len(buffer), len(self._piece))
        buffer[:count], self._piece = self._piece[:count], self._piece[count:]
        return count


def _until_damage(source: io.BufferedReader, compression: Compression, tally: Tally) -> Iterator[bytes]:
    produced = 0
    try:
        for piece in filter(None, compression.pieces(source)):
            produced += len(piece)
            yield piece
    except (EOFError, DamagedStream) as error:
        fault = "cut off" if isinstance(error, EOFError) else f"damaged ({error})"
        if not produced:
            raise StreamError(f"{tally.name}: the {compression.name} data is {fault} at its start") from None
        tally.skip("rest of a cut or damaged compressed stream")
        tally.warn(f"the {compression.name} data is {fault} after {produced:,} bytes; read up to there")
