"""The container of everything that is stored or shipped: nested JSON values and arrays, never a pickle.

Layout: magic, CRC-32 of the rest, then a zstd frame holding the length of a JSON header, the header, and
the arrays' bytes. The header names the kind of content and the version of that kind.
"""

import io
import json
import os
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import zstandard
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from anomaly.core.errors import AnomalyError

State = dict[str, Any]

MAGIC = b"ANOMALY\x01"
_WORD = struct.Struct("<I")
_ARRAY = "\0array"  # no text key of a state starts with NUL


def encode(state: State, kind: str, version: int) -> bytes:
    """
    >>> decode(encode({"counts": np.arange(3), "name": "total"}, "example", 1), "example", 1)
    {'counts': array([0, 1, 2]), 'name': 'total'}
    """
    arrays: list[np.ndarray] = []

    def describe(value: Any) -> Any:
        if isinstance(value, np.generic) and not isinstance(value, np.void):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"cannot store {type(value).__name__} in a {kind}")
        arrays.append(np.ascontiguousarray(value))
        return {_ARRAY: [dtype_to_descr(value.dtype), value.shape]}

    header = json.dumps({"kind": kind, "version": version, "state": state}, default=describe).encode()
    packer = zstandard.ZstdCompressor(level=1).compressobj()
    parts = [packer.compress(_WORD.pack(len(header)) + header)]
    parts += [packer.compress(array.reshape(-1).view(np.uint8).data) for array in arrays]
    body = b"".join([*parts, packer.flush()])
    return MAGIC + _WORD.pack(zlib.crc32(body)) + body


def decode(data: bytes, kind: str, version: int, *, max_bytes: int = 1 << 36) -> State:
    """The state in `data`, with writable arrays. The error's text is a cause, for the caller to place."""
    start = len(MAGIC) + _WORD.size
    if len(data) < start or not data.startswith(MAGIC):
        raise AnomalyError(f"not a {kind} written by anomaly")
    body = memoryview(data)[start:]
    if _WORD.unpack_from(data, len(MAGIC))[0] != zlib.crc32(body):
        raise AnomalyError(f"the {kind} is damaged: its checksum does not match")
    try:
        stream = _Unpacker(body, max_bytes)
        header = json.loads(stream.take(_WORD.unpack(stream.take(_WORD.size).data)[0]).tobytes())
        if header["kind"] != kind:
            raise AnomalyError(f"this is a {header['kind']!r}, not a {kind}")
        if header["version"] != version:
            raise AnomalyError(f"this {kind} has format {header['version']!r}; this release reads {version}")
        return stream.fill(header["state"])
    except (zstandard.ZstdError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise AnomalyError(f"the {kind} is damaged: {error}") from error


class _Unpacker:
    def __init__(self, body: memoryview, max_bytes: int) -> None:
        self._stream = io.BufferedReader(zstandard.ZstdDecompressor().stream_reader(body))
        self._allowance = max_bytes

    def take(self, size: int) -> np.ndarray:
        self._allowance -= size
        if self._allowance < 0:
            raise ValueError("it unpacks to more than the limit")
        raw = np.empty(size, np.uint8)
        if self._stream.readinto(raw.data) != size:
            raise ValueError("it ends early")
        return raw

    def fill(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.fill(item) for item in value]
        if not isinstance(value, dict):
            return value
        if _ARRAY not in value:
            return {key: self.fill(item) for key, item in value.items()}
        description, shape = value[_ARRAY]
        dtype = descr_to_dtype(description)
        return self.take(dtype.itemsize * int(np.prod(shape, dtype=object))).view(dtype).reshape(shape)


def write_atomically(path: Path, data: bytes) -> None:
    """After a crash or a full disk, `path` holds either its old content or all of the new."""
    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
