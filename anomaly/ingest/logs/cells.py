"""A column of text that is still in the block it was read from."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.intrinsics import prefetch

NEWLINE, SPACE, QUOTE, PLUS, COMMA, MINUS, POINT, SLASH, ZERO, NINE, COLON = b'\n "+,-./09:'
HASH_SEED, _HASH_PRIME = 0x4BF29CE484222325, 0x100000001B3  # FNV-1a, in signed arithmetic

_LOOK_AHEAD = 16
_LONGEST_SPELLING = 100  # bytes; no number, time, address or set of flags is longer


class Cells(NamedTuple):
    data: np.ndarray  # uint8, read-only
    starts: np.ndarray  # int32
    ends: np.ndarray

    @property
    def size(self) -> int:
        return len(self.starts)

    def take(self, rows: np.ndarray) -> "Cells":
        return Cells(self.data, self.starts[rows], self.ends[rows])

    def given(self) -> np.ndarray:
        """Neither empty nor the dash that Zeek and AWS write for no value."""
        lengths = self.ends - self.starts
        given, single = lengths > 1, np.flatnonzero(lengths == 1)
        given[single] = self.data[self.starts[single]] != MINUS
        return given

    def raw(self, row: int) -> bytes:
        return self.data[self.starts[row] : self.ends[row]].tobytes()

    def shown(self, row: int) -> str:
        return repr(self.raw(row)[:60].decode(errors="replace"))

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The first row of each different text, and for every row the index of its text among those."""
        firsts, codes = np.empty(self.size, np.int32), np.empty(self.size, np.int32)
        buckets = np.full(2 << self.size.bit_length(), -1, np.int32)
        return firsts[: _group(self, buckets, firsts, codes)], codes

    def digests(self) -> np.ndarray:
        """0 where there is no value."""
        digests = np.empty(self.size, np.int64)
        _digest(self, digests)
        return digests * self.given()

    def spellings(self) -> tuple[list[str], np.ndarray]:
        """The different texts and each row's index among them, so that Python sees each only once."""
        firsts, codes = self.distinct()
        view = self.data.data
        spans = zip(self.starts[firsts].tolist(), self.ends[firsts].tolist(), strict=True)
        return [_decoded(view[a:b]) if b - a <= _LONGEST_SPELLING else "?" for a, b in spans], codes

    def looked_up(self, meaning: Callable[[str], int]) -> np.ndarray:
        texts, codes = self.spellings()
        return np.array([meaning(text) for text in texts], np.int64)[codes]

    def respelled(self, respell: Callable[[str], str]) -> "Cells":
        texts, codes = self.spellings()
        return cells_of([respell(text).encode() for text in texts]).take(codes)


def cells_of(texts: Sequence[bytes]) -> Cells:
    lengths = np.fromiter(map(len, texts), np.int32, len(texts))
    ends = lengths.cumsum(dtype=np.int32)
    return Cells(np.frombuffer(b"".join(texts) or b" ", np.uint8), ends - lengths, ends)


def _decoded(raw: memoryview) -> str:
    try:
        return str(raw, "utf-8").strip()
    except UnicodeDecodeError:  # the no-break space is the same byte in all the Windows code pages
        return str(raw, "latin-1").strip()


@inlined
def hashed(state: int, byte: int) -> int:
    return (state ^ byte) * _HASH_PRIME


@inlined
def peek(data: np.ndarray, at: int) -> int:
    """An unsigned index spares the test for a negative one, which tells in a loop over bytes."""
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]


@inlined
def look_ahead(cells: Cells, row: int) -> None:
    """In long rows, each cell of a column is far from the last."""
    prefetch(cells.data, cells.starts[min(row + _LOOK_AHEAD, len(cells.starts) - 1)])


@inlined
def byte_at(data: np.ndarray, at: int, end: int) -> int:
    """0 past the end, which saves the callers a test."""
    return peek(data, at) if at < end else 0


@inlined
def digits_at(data: np.ndarray, at: int, end: int, most: int) -> tuple[int, int]:
    """The value of up to `most` digits, and where they stop."""
    value, stop = 0, min(end, at + most)
    while at < stop and ZERO <= peek(data, at) <= NINE:
        value = value * 10 + (peek(data, at) - ZERO)
        at += 1
    return value, at


@inlined
def _same(cells: Cells, one: int, other: int) -> bool:
    length = cells.ends[one] - cells.starts[one]
    if length != cells.ends[other] - cells.starts[other]:
        return False
    at, first, second = 0, np.int64(cells.starts[one]), np.int64(cells.starts[other])
    while at < length and peek(cells.data, first + at) == peek(cells.data, second + at):
        at += 1
    return at == length


@inlined
def _hash_of(cells: Cells, row: int) -> int:
    state = HASH_SEED
    for at in range(cells.starts[row], cells.ends[row]):
        state = hashed(state, peek(cells.data, at))
    return state


@kernel
def _digest(cells: Cells, digests: np.ndarray) -> None:
    for row in range(len(digests)):
        digests[row] = _hash_of(cells, row)


@kernel
def _group(cells: Cells, buckets: np.ndarray, firsts: np.ndarray, codes: np.ndarray) -> int:
    count, mask = 0, len(buckets) - 1
    for row in range(len(codes)):
        look_ahead(cells, row)
        state = _hash_of(cells, row)
        bucket = (state ^ state >> 32) & mask
        while buckets[bucket] >= 0 and not _same(cells, row, firsts[buckets[bucket]]):
            bucket = (bucket + 1) & mask
        if buckets[bucket] < 0:
            buckets[bucket], firsts[count] = count, row
            count += 1
        codes[row] = buckets[bucket]
    return count
