"""JSON objects as rows, whether one to a line, in an array or indented.

Only the few fields that we use are noted, where they lie, which is several times quicker than building every
object. The structure is checked; the spelling of values that nobody reads is not.
"""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Struct
from anomaly.ingest.logs.cells import COLON, COMMA, HASH_SEED, MINUS, NEWLINE, QUOTE, SPACE, hashed, peek
from anomaly.ingest.logs.table import FieldSpans

MAX_DEPTH = 32
REMEMBERED_KEYS = 128
KEY_BUCKETS = 1 << 15
UNRANKED = 255

_OPEN, _CLOSE, _OPEN_LIST, _CLOSE_LIST, _BACKSLASH, _N, _L = b"{}[]\\nl"
_BROKEN, _UNFINISHED = -1, -2

# Keys match whatever their case and punctuation, no-break spaces (C2 A0) included.
_FOLDED = np.array(
    [ord(chr(byte).lower()) * chr(byte).isalnum() if byte < 128 else byte for byte in range(256)], np.uint8
)
_FOLDED[[0xC2, 0xA0]] = 0


class Keys(NamedTuple):
    """An open hash table of paths. Where an object has several names for a field, the least rank wins."""

    hashes: np.ndarray
    slots: np.ndarray  # -1 in an empty bucket
    ranks: np.ndarray
    markers: np.ndarray  # a bit for a key that tells a format


class KeySeen(Struct):
    """The nth key of an earlier object. The next has mostly the same, and comparing beats hashing."""

    start: int
    length: int  # up to its value; 0 if there is none
    parent: int
    path: int
    bucket: int
    slot: int


class JsonScratch(NamedTuple):
    seen: np.ndarray  # KeySeen[REMEMBERED_KEYS]
    paths: np.ndarray  # [depth] the hash of each enclosing object's path
    ranks: np.ndarray  # [slot] of the key that filled it in this row
    present: np.ndarray  # [slot] whether any row has it
    broken: np.ndarray  # [row]
    markers: np.ndarray  # [row]


def path_hashes(paths: list[str]) -> np.ndarray:
    texts = np.array([path.encode(errors="replace") for path in paths])
    states = np.full(len(paths), HASH_SEED)
    for column in _FOLDED[texts.view(np.uint8).reshape(len(paths), -1)].T:
        states = np.where(column, hashed.py_func(states, column), states)  # type: ignore[attr-defined]
    return states


@inlined
def bucket_of(keys: Keys, path: int) -> int:
    bucket = (path ^ path >> 32) & (KEY_BUCKETS - 1)
    while keys.slots[bucket] >= 0 and keys.hashes[bucket] != path:
        bucket = (bucket + 1) & (KEY_BUCKETS - 1)
    return bucket


@kernel
def add_keys(keys: Keys, added: Keys) -> None:
    """A later field for a path replaces an earlier one. A marker is added to it."""
    for k in range(len(added.hashes)):
        bucket = bucket_of(keys, added.hashes[k])
        if keys.slots[bucket] < 0 or not added.markers[k]:
            keys.hashes[bucket], keys.slots[bucket] = added.hashes[k], added.slots[k]
            keys.ranks[bucket] = added.ranks[k]
        keys.markers[bucket] |= added.markers[k]


@inlined
def _after_space(data: np.ndarray, at: int, end: int) -> int:
    while at < end and peek(data, at) <= SPACE:
        at += 1
    return at


@inlined
def _string_end(data: np.ndarray, at: int, end: int) -> int:
    """The place after the closing quote."""
    while at < end:
        byte = peek(data, at)
        if byte == QUOTE:
            return at + 1
        if byte == NEWLINE:
            return _BROKEN
        at += 2 if byte == _BACKSLASH else 1
    return _UNFINISHED


@inlined
def _key(data: np.ndarray, at: int, end: int, path: int) -> tuple[int, int]:
    """The path with this key added, and the place of its value."""
    if peek(data, at) != QUOTE:
        return path, _BROKEN
    at += 1
    while at < end and peek(data, at) != QUOTE and peek(data, at) != NEWLINE:
        folded = _FOLDED[peek(data, at)]
        if folded:
            path = hashed(path, folded)
        elif peek(data, at) == _BACKSLASH:
            at += 1
        at += 1
    colon = _after_space(data, at + 1, end)
    at = _after_space(data, colon + 1, end)
    if at >= end:
        return path, _UNFINISHED
    return path, at if peek(data, colon) == COLON else _BROKEN


@inlined
def _word(data: np.ndarray, at: int) -> int:
    """Eight bytes, which LLVM loads at once."""
    word = 0
    for k in range(8):
        word |= peek(data, at + k) << 8 * k
    return word


@inlined
def _is_again(data: np.ndarray, at: int, end: int, seen: KeySeen) -> bool:
    if not seen.length or max(at, seen.start) + seen.length + 8 > end:
        return False
    done = 0
    while done + 8 < seen.length and _word(data, at + done) == _word(data, seen.start + done):
        done += 8
    left = seen.length - done
    differing = _word(data, at + done) ^ _word(data, seen.start + done)
    return left <= 8 and differing << 64 - 8 * left == 0 and peek(data, at + seen.length) > SPACE


@inlined
def _read_key(data: np.ndarray, at: int, end: int, parent: int, keys: Keys, seen: KeySeen) -> int:
    """Describes it in `seen`; the place of its value."""
    if seen.parent == parent and _is_again(data, at, end, seen):
        return at + seen.length
    path, value = _key(data, at, end, parent)
    seen.start, seen.length, seen.parent, seen.path = at, max(value - at, 0), parent, path
    seen.bucket = bucket_of(keys, path)
    seen.slot = keys.slots[seen.bucket]
    return value


@inlined
def _list_end(data: np.ndarray, at: int, end: int) -> int:
    depth = 0
    while 0 <= at < end:
        byte = peek(data, at)
        if byte == _OPEN and peek(data, at - 1) == NEWLINE:  # the next record, after one that was cut short
            return _BROKEN
        at = _string_end(data, at + 1, end) if byte == QUOTE else at + 1
        depth += (byte == _OPEN_LIST) + (byte == _OPEN) - (byte == _CLOSE_LIST) - (byte == _CLOSE)
        if depth == 0 or depth > MAX_DEPTH:
            return at if depth == 0 else _BROKEN
    return min(at, 0) or _UNFINISHED


@inlined
def _value(data: np.ndarray, start: int, end: int) -> tuple[int, int, int]:
    """The span of any value but an object, which is empty for null, and the place after it."""
    first = peek(data, start)
    if first == QUOTE:
        at = _string_end(data, start + 1, end)
        return start + 1, at - 1, at
    if first == _OPEN_LIST:
        at = _list_end(data, start, end)
        return start, at, at
    at = start
    while at < end and peek(data, at) > QUOTE and peek(data, at) != COMMA and peek(data, at) != _CLOSE:
        at += 1
    if at == start:
        return start, start, _BROKEN
    is_null = at - start == 4 and first == _N and peek(data, at - 2) == peek(data, at - 1) == _L
    return start, (start if is_null else at), at


@kernel
def _object(
    data: np.ndarray, at: int, end: int, keys: Keys, scratch: JsonScratch, spans: FieldSpans, row: int
) -> int:
    """Note the fields of the object that opens at `at`, and return the place after it."""
    for slot in range(len(scratch.ranks)):
        scratch.ranks[slot] = UNRANKED
    depth, nth, wants_comma = 0, 0, False
    at += 1
    while at >= 0:
        at = _after_space(data, at, end)
        if at >= end:
            return _UNFINISHED
        if peek(data, at) == _CLOSE:
            at, depth, wants_comma = at + 1, depth - 1, True
            if depth < 0:
                return at
        elif wants_comma:
            at, wants_comma = (at + 1 if peek(data, at) == COMMA else _BROKEN), False
        else:
            seen: KeySeen = scratch.seen[np.uint64(nth % REMEMBERED_KEYS)]
            at, nth = _read_key(data, at, end, scratch.paths[np.uint64(depth)], keys, seen), nth + 1
            if at < 0:
                return at
            if peek(data, at) == _OPEN:
                if depth + 1 == MAX_DEPTH or peek(data, at - 1) == NEWLINE:
                    return _BROKEN
                at, depth = at + 1, depth + 1
                scratch.paths[depth] = seen.path
                continue
            start, stop, at = _value(data, at, end)
            wants_comma, bucket, slot = True, seen.bucket, seen.slot
            if slot >= 0 and at >= 0:
                scratch.markers[row] |= keys.markers[bucket]
                rank = np.int64(keys.ranks[bucket])
                if rank != UNRANKED and (stop == start or (stop == start + 1 and peek(data, start) == MINUS)):
                    rank = np.int64(UNRANKED - 1)
                if rank < scratch.ranks[slot]:
                    spans.starts[slot, row], spans.ends[slot, row] = start, stop
                    scratch.ranks[slot], scratch.present[slot] = rank, True
            if 0 <= at < end and peek(data, at) == COMMA:  # as nearly always, which saves a turn of the loop
                at, wants_comma = at + 1, False
    return at


@inlined
def _next_record(data: np.ndarray, at: int, end: int) -> int:
    """After damage: the next line, or the next object of a list."""
    closed = False
    for place in range(at, end):
        byte = peek(data, place)
        if byte == NEWLINE:
            following = _after_space(data, place, min(end, place + 16))
            if following < end and (peek(data, following) == _OPEN or peek(data, following) == _OPEN_LIST):
                return following
        elif byte == _OPEN and closed:
            return place
        closed = byte == _CLOSE or (closed and (byte == COMMA or byte == SPACE))  # noqa: SIM109
    return _UNFINISHED


@inlined
def _between_records(byte: int) -> bool:
    return byte <= SPACE or byte in (COMMA, _OPEN_LIST, _CLOSE_LIST)


@kernel
def split_objects(
    data: np.ndarray,
    at: int,
    more: bool,
    ends: np.ndarray,
    keys: Keys,
    scratch: JsonScratch,
    spans: FieldSpans,
) -> tuple[int, int]:
    """A row for each object and each stretch of damage. No object crosses one of `ends`.

    Returns the number of rows and where they stop.
    """
    row = 0
    for end in ends:
        while at < end and row < len(spans.offsets):
            if _between_records(peek(data, at)):
                at += 1
                continue
            stop = _object(data, at, end, keys, scratch, spans, row) if peek(data, at) == _OPEN else _BROKEN
            spans.offsets[row], scratch.broken[row] = at, stop < 0
            if stop == _BROKEN or (stop == _UNFINISHED and not more):
                stop = _next_record(data, at, end)
            if stop == _UNFINISHED and more:
                return row, at
            row, at = row + 1, stop if stop >= 0 else end
    return row, at
