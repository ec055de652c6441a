"""Decompression in pieces of bounded size, so that whatever precedes a cut or damage is kept."""

import bz2
import lzma
from collections.abc import Callable, Iterator
from functools import partial
from io import BufferedReader
from typing import Any, NamedTuple

import zstandard
from isal import igzip_lib

MAGIC_BYTES = 10
MAX_WINDOW_BYTES = 1 << 27  # what `zstd --long` writes; `xz -9` needs half
_READ_BYTES = 1 << 17
_SMALLEST_PIECE, _LARGEST_PIECE = 1 << 9, 1 << 18
_LIBRARY_ERRORS: tuple[Any, ...] = (igzip_lib.IsalError, lzma.LZMAError, OSError)  # the last is bzip2's

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ZSTD_REPEATED_BYTE = 1  # the one kind of block whose size field is not its stored size
_ZSTD_HAS_CHECKSUM = 0x04


class DamagedStream(Exception):
    """The compressed data goes on, but cannot be read. A stream that merely stops raises EOFError."""


class Compression(NamedTuple):
    name: str
    pieces: Callable[[BufferedReader], Iterator[bytes]]


def compression_of(head: bytes) -> Compression | None:
    """
    >>> compression_of(bz2.compress(b"text")).name, compression_of(b"BZh is a column")
    ('bzip2', None)
    """
    if head.startswith(b"\x1f\x8b\x08"):
        gzip = partial(igzip_lib.IgzipDecompressor, igzip_lib.DECOMP_GZIP)
        return Compression("gzip", partial(_members, gzip))
    if head.startswith(_ZSTD_MAGIC) or _is_skippable_frame(head):
        return Compression("zstd", _zstd_frames)
    if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17\x72\x45\x38\x50\x90"):
        return Compression("bzip2", partial(_members, bz2.BZ2Decompressor))
    if head.startswith(b"\xfd7zXZ\0"):
        xz = partial(lzma.LZMADecompressor, lzma.FORMAT_XZ, MAX_WINDOW_BYTES)
        return Compression("xz", partial(_members, xz))
    return None


def _members(new_decompressor: Callable[[], Any], source: BufferedReader) -> Iterator[bytes]:
    produced = 0
    data = b""
    while data := data or source.read1(_READ_BYTES):
        if not (data := data.lstrip(b"\0")):  # padding between or after members
            continue
        decompressor = new_decompressor()
        while not decompressor.eof:
            # A call that meets damage loses all of its output, so pieces stay small beside what is safe.
            limit = min(max(produced // 16, _SMALLEST_PIECE), _LARGEST_PIECE)
            try:
                piece = decompressor.decompress(data, limit)
            except _LIBRARY_ERRORS as error:
                raise DamagedStream(str(error)) from error
            produced += len(piece)
            data = b""
            if piece:
                yield piece
            elif not decompressor.eof and not (data := source.read1(_READ_BYTES)):
                raise EOFError
        data = decompressor.unused_data


def _is_skippable_frame(head: bytes) -> bool:
    return head[1:4] == b"\x2a\x4d\x18" and head[0] >> 4 == 5


def _zstd_frames(source: BufferedReader) -> Iterator[bytes]:
    context = zstandard.ZstdDecompressor(max_window_size=MAX_WINDOW_BYTES)
    while magic := source.read(len(_ZSTD_MAGIC)):
        if _is_skippable_frame(magic):
            size = int.from_bytes(_exactly(source, 4), "little")
            while size:
                size -= len(_exactly(source, min(size, _READ_BYTES)))
        elif _ZSTD_MAGIC.startswith(magic):
            try:
                yield from _zstd_blocks(source, context.decompressobj())
            except zstandard.ZstdError as error:
                raise DamagedStream(str(error)) from error
        else:
            raise DamagedStream("what follows a frame is not a frame")


def _zstd_blocks(source: BufferedReader, decompressor: Any) -> Iterator[bytes]:
    """Feed a block (at most 128 KiB of output) at a time: the library's readers either put no limit on
    their output or take a cut for the end. RFC 8878 gives the layout."""
    descriptor = _exactly(source, 1)
    header = _ZSTD_MAGIC + descriptor
    decompressor.decompress(header + _exactly(source, zstandard.frame_header_size(header) - len(header)))
    is_last = False
    while not is_last:
        header = _exactly(source, 3)
        fields = int.from_bytes(header, "little")
        is_last = bool(fields & 1)
        size = 1 if (fields >> 1) & 3 == _ZSTD_REPEATED_BYTE else fields >> 3
        yield decompressor.decompress(header + source.read(size))
    if descriptor[0] & _ZSTD_HAS_CHECKSUM:
        decompressor.decompress(_exactly(source, 4))
    if not decompressor.eof:
        raise EOFError


def _exactly(source: BufferedReader, size: int) -> bytes:
    data = source.read(size)
    if len(data) < size:
        raise EOFError
    return data
