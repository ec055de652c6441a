"""The container of everything that is stored or shipped: nested JSON values and arrays, never a pickle.

Layout: magic, CRC-32 of the rest, then a zstd frame holding the length of a JSON header, the header, and
the arrays' bytes. The header names the kind of content and the version of that kind.
"""

import io
import json
import os
import struct
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zstandard
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from anomaly.core.errors import AnomalyError, UnknownVersionError
from anomaly.core.structs import copied

State = dict[str, Any]
Migration = Callable[[State], State]

MAGIC = b"ANOMALY\x01"
_WORD = struct.Struct("<I")
_ARRAY = "\0array"  # no text key of a state starts with NUL
_MAX_BYTES = 1 << 36


class StoredFormat:
    """A kind of content. Its first migration leads from version 1 to 2, the next from 2 to 3, and so on."""

    def __init__(self, kind: str, *migrations: Migration) -> None:
        self.kind, self.version, self._migrations = kind, len(migrations) + 1, migrations

    def encode(self, state: State) -> bytes:
        return encode(state, self.kind, self.version)

    def decode(self, data: bytes, max_bytes: int = _MAX_BYTES) -> State:
        return decode(data, self.kind, self.version, self._migrations, max_bytes=max_bytes)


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


def decode(
    data: bytes, kind: str, version: int, migrations: Sequence[Migration] = (), *, max_bytes: int = _MAX_BYTES
) -> State:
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
        stored = header["version"]
        if stored not in range(version - len(migrations), version + 1):
            raise UnknownVersionError(
                f"this {kind} has format {stored!r}; this release reads up to {version}"
            )
        state = stream.fill(header["state"])
    except (zstandard.ZstdError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise AnomalyError(f"the {kind} is damaged: {error}") from error
    # A fault in a migration must not pass for damage, which callers discard.
    for migrate in migrations[stored - 1 :]:
        state = migrate(state)
    return state


def conform(stored: np.ndarray | State, dtype: np.dtype) -> np.ndarray:
    """A copy of a structured array, or of named columns, with today's dtype. What is new is zero.

    >>> conform({"sums": np.array([[1, 2]])}, np.dtype([("slot", "i8"), ("sums", "i8", 3)])).tolist()
    [(0, array([1, 2, 0]))]
    """
    if isinstance(stored, np.ndarray) and stored.dtype == dtype:
        return copied(stored).view(dtype)
    rows = np.zeros(len(next(iter(stored.values()))) if isinstance(stored, dict) else stored.shape, dtype)
    _copy_by_name(stored, rows)
    return rows


def _copy_by_name(stored: np.ndarray | State, rows: np.ndarray) -> None:
    """A field that has gone or shrunk raises: only a migration may drop what was stored."""
    if isinstance(stored, np.ndarray):
        corner: list[Any] = [slice(size) for size, _ in zip(stored.shape, rows.shape, strict=True)]
        rows = rows[(*corner, ...)]
        if not stored.dtype.names:
            rows[...] = stored
    for name in stored if isinstance(stored, dict) else stored.dtype.names or ():
        _copy_by_name(stored[name], rows[name])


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
