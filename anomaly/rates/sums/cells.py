"""Cells, which hold the sums of one point in one slot, and the hash table that finds them."""

import hashlib
import secrets
from typing import NamedTuple

import numpy as np

from anomaly.core.aligned import aligned_zeros
from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import as_bytes
from anomaly.rates.points.metrics import RECORD_METRICS
from anomaly.rates.points.point import Role

METRICS = len(RECORD_METRICS)

# Sums are multiples of 1/256, so adding them is exact and their order does not matter.
CELL = np.dtype(
    [
        ("tag", "i8"),  # slot << ROLE_BITS | role
        ("high", "u8"),
        ("low", "u8"),
        ("sums", "f8", METRICS),
        ("weight", "i8"),  # of its records, for choosing sample records; for a rate series, their number
        ("sampling", "u4"),  # the sparsest among its records; in a ledger, 1 if the slot lacks records
        ("limit", "u4"),  # the key of the fixed limit that it counts for
    ]
)
ROLE_BITS = 3
ROLE_MASK = (1 << ROLE_BITS) - 1

# Kernels see roles as plain integers. LEDGER is no point: it is a slot's own cell, whose sums count its cells
# of each automatic role, and whose weight shows how alive the input was: BEGUN for each record that began in
# the slot, and 1 for each flow that ran on into it.
LEDGER = 0
BEGUN = 8
TOTAL, NAMED, TO_HOST, FROM_HOST, TO_PREFIX, FROM_PREFIX = map(int, Role)
LIMIT = FROM_PREFIX + 1  # no point either: see limits.py
HOST_TO_PREFIX = TO_PREFIX - TO_HOST

ABSENT = -1
ZERO = np.uint64(0)
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
_HALF_WORD = np.uint64(32)
_IPV4_HIGH_BITS = np.uint64(0xFFFF)
_SLASH_24 = np.uint64(0xFFFF_FFFF_FFFF_FF00)


class CellTable(NamedTuple):
    """Open addressing over a dense array. The seed is secret, so traffic cannot be crafted to collide."""

    cells: np.ndarray
    index_: np.ndarray  # int32, four times as long: a position in cells, or ABSENT
    used: np.ndarray  # int64[1]
    seed: np.uint64


def new_table(cells: np.ndarray, capacity: int) -> CellTable:
    """A table that holds a copy of `cells`, in their order, with room for at least `capacity`."""
    capacity = 1 << (max(capacity, len(cells), 16) - 1).bit_length()
    index = np.empty(4 * capacity, np.int32)
    table = CellTable(aligned_zeros(capacity, CELL), index, np.array([len(cells)]), new_seed())
    as_bytes(table.cells)[: len(cells)] = as_bytes(np.ascontiguousarray(cells))
    reindex(table)
    return table


def new_seed() -> np.uint64:
    return np.uint64(secrets.randbits(64))


def filled(table: CellTable) -> np.ndarray:
    return table.cells[: table.used[0]]


def take(rows: np.ndarray, which: np.ndarray) -> np.ndarray:
    """`rows[which]` for a structured array, which numpy would copy field by field."""
    raw = rows.view(np.dtype((np.void, rows.itemsize)))
    return (raw.compress(which) if which.dtype == bool else raw.take(which)).view(rows.dtype)


def records_in(cells: np.ndarray) -> int:
    """How many began in these slots, by their ledgers."""
    return int((cells["weight"][cells["tag"] & ROLE_MASK == LEDGER] // BEGUN).sum())


def digest(text: str) -> tuple[int, int]:
    """The key of a named point."""
    raw = hashlib.blake2b(text.encode("utf-8", "surrogatepass"), digest_size=16).digest()
    return divmod(int.from_bytes(raw), 1 << 64)


@inlined
def mix(state: np.uint64, value: int) -> np.uint64:
    product = (state ^ np.uint64(value)) * _SCRAMBLE
    return product ^ (product >> _HALF_WORD)


@inlined
def prefix_low(high: np.uint64, low: np.uint64) -> np.uint64:
    """The low half of an address's /24 or /64; the high half stays."""
    return low & _SLASH_24 if high == ZERO and low >> _HALF_WORD == _IPV4_HIGH_BITS else ZERO


@inlined
def home(table: CellTable, tag: int, high: np.uint64, low: np.uint64) -> int:
    """The first place in the index at which to look for this key."""
    scrambled = mix(mix(mix(table.seed, tag), high), low) * _SCRAMBLE
    return int(np.int64(scrambled >> _HALF_WORD)) & (len(table.index_) - 1)


@inlined
def probe(table: CellTable, tag: int, high: np.uint64, low: np.uint64) -> int:
    """The place in the index where this key is, or would go."""
    place, mask = home(table, tag, high, low), len(table.index_) - 1
    while table.index_[place] != ABSENT:
        cell = table.cells[table.index_[place]]
        if cell.low == low and cell.tag == tag and cell.high == high:
            break
        place = (place + 1) & mask
    return place


@inlined
def find(table: CellTable, tag: int, high: np.uint64, low: np.uint64) -> int:
    return table.index_[probe(table, tag, high, low)]


@inlined
def put(table: CellTable, place: int, position: int, tag: int, high: np.uint64, low: np.uint64) -> None:
    """Make an empty cell at `position`, for the key that `probe` gave `place` for."""
    cell = table.cells[position]
    cell.tag, cell.high, cell.low, cell.weight = tag, high, low, 0
    cell.sampling = cell.limit = 0
    for metric in range(METRICS):
        cell.sums[metric] = 0.0
    table.index_[place] = position
    table.used[0] = max(table.used[0], position + 1)


@inlined
def find_or_add(table: CellTable, tag: int, high: np.uint64, low: np.uint64) -> int:
    """The caller has made sure of room."""
    place = probe(table, tag, high, low)
    if table.index_[place] == ABSENT:
        put(table, place, table.used[0], tag, high, low)
    return table.index_[place]


@inlined
def add_cell(into: np.record, cell: np.record) -> None:
    into.weight += cell.weight
    into.sampling, into.limit = max(into.sampling, cell.sampling), cell.limit
    for metric in range(METRICS):
        into.sums[metric] += cell.sums[metric]


@kernel
def reindex(table: CellTable) -> None:
    for place in range(len(table.index_)):
        table.index_[place] = ABSENT
    for position in range(table.used[0]):
        cell = table.cells[position]
        table.index_[probe(table, cell.tag, cell.high, cell.low)] = position
