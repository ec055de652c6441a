"""Conversations: both directions between two ports in one slot, which tell an answer from a probe."""

from typing import Annotated

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.intrinsics import copy_record, prefetch
from anomaly.core.structs import Byte, Struct, as_bytes
from anomaly.ingest.records import REVERSE, Records
from anomaly.rates.sums.cells import ZERO, mix, new_seed, take

# Beyond these a slot keeps those with the lowest keys: a fair sample, whatever the order of the records.
MOST_IN_A_SLOT = 1 << 15
_KEY_BITS = np.uint64(40)  # in a sort key, below the slot
_LEAST_ROOM = 1 << 12
_MERGED_FROM = 1 << 19
_TAKEN = np.iinfo(np.int64).max
_LOOK_AHEAD = 16


class Conversation(Struct, aligned=False):
    """Pairs are by end: its address and port, and what it sent."""

    slot: int
    key: Annotated[int, "u8"]
    high: Annotated[np.ndarray, "u8", 2]
    low: Annotated[np.ndarray, "u8", 2]
    bytes: Annotated[np.ndarray, "i8", 2]
    packets: Annotated[np.ndarray, "i8", 2]
    exporter: Annotated[int, "u8"]
    interface: Annotated[int, "u4"]
    port: Annotated[np.ndarray, "u2", 2]
    vlan: Annotated[int, "u2"]
    flags: Annotated[np.ndarray, "u1", 2]
    opened: Byte  # a bit for each end that sent a SYN of its own
    answered: Byte  # and for each that the input names as the answering one
    protocol: Byte
    began: Byte  # a flow began in this slot


CONVERSATION = Conversation.dtype
NO_CONVERSATIONS = np.zeros(0, CONVERSATION)


class OpenConversations:
    """Parts of one conversation are merged only as their slot closes.

    Rows that are taken out leave holes until half are, since most slots stay open when one closes.
    """

    def __init__(self) -> None:
        self._rows = np.empty(_LEAST_ROOM, CONVERSATION)
        self._slots = np.empty(_LEAST_ROOM, np.int64)  # of the rows, side by side; _TAKEN in a hole
        self._used, self._holes, self._merge_at = 0, 0, _MERGED_FROM
        self._seed = new_seed()

    def snapshot(self) -> np.ndarray:
        return take(self._rows[: self._used], self._slots[: self._used] != _TAKEN)

    def book(self, records: Records, rows: np.ndarray, slots: np.ndarray) -> None:
        """Sampled records are left out: they seldom show both directions."""
        self._reserve(len(rows))
        index = np.full(1 << (2 * len(rows)).bit_length(), -1, np.int32)
        self._note_added(_sum_up(records, rows, slots, index, self._seed, self._rows[self._used :]))

    def absorb(self, rows: np.ndarray) -> None:
        self._reserve(len(rows))
        as_bytes(self._rows)[self._used : self._used + len(rows)] = as_bytes(rows)
        self._note_added(len(rows))

    def close(self, until: int) -> np.ndarray:
        """Take out those before `until`, in order of slot and key."""
        leaving = np.flatnonzero(self._slots[: self._used] < until)
        if not len(leaving):
            return NO_CONVERSATIONS
        slots = self._slots[leaving]
        slots -= slots.min()
        if slots.max() >> 64 - int(_KEY_BITS):
            slots = np.unique(slots, return_inverse=True)[1]
        keys = slots.astype(np.uint64) << _KEY_BITS | self._rows["key"][leaving] >> np.uint64(64) - _KEY_BITS
        merged = np.empty(len(leaving), CONVERSATION)
        merged = merged[: _merge(self._rows, leaving[np.argsort(keys)], merged)]
        self._take_out(leaving)
        return merged

    def discard(self, since: int) -> None:
        slots = self._slots[: self._used]
        self._take_out(np.flatnonzero((slots >= since) & (slots != _TAKEN)))

    def _note_added(self, count: int) -> None:
        added = slice(self._used, self._used + count)
        self._slots[added], self._used = self._rows["slot"][added], added.stop

    def _take_out(self, positions: np.ndarray) -> None:
        self._slots[positions] = _TAKEN
        self._holes += len(positions)
        if 2 * self._holes >= self._used:
            self._used, self._holes = _fill_holes(self._rows, self._slots[: self._used]), 0

    def _reserve(self, more: int) -> None:
        if self._used - self._holes > self._merge_at:
            merged = self.close(_TAKEN)
            self._merge_at = max(2 * len(merged), _MERGED_FROM)
            self.absorb(merged)
        if self._used + more > len(self._rows):
            rows, slots, size = self._rows[: self._used], self._slots[: self._used], 2 * (self._used + more)
            self._rows, self._slots = np.empty(size, CONVERSATION), np.empty(size, np.int64)
            as_bytes(self._rows)[: self._used] = as_bytes(rows)
            self._slots[: self._used] = slots


@kernel
def _sum_up(
    records: Records, rows: np.ndarray, slots: np.ndarray, index: np.ndarray, seed: np.uint64, out: np.ndarray
) -> int:
    count, mask = 0, np.uint64(len(index) - 1)
    for k in range(len(rows)):
        row = np.uint32(rows[k])
        if records.sampling[row] > 1 or (records.src_low[row] | records.dst_low[row]) == ZERO:
            continue
        source = mix(mix(records.src_high[row] + records.src_port[row], 0), records.src_low[row])
        target = mix(mix(records.dst_high[row] + records.dst_port[row], 0), records.dst_low[row])
        key, end = mix(mix(source + target, records.protocol[row]), 0), np.uint32(source > target)
        place = mix(key ^ seed, slots[k]) & mask
        while index[place] >= 0 and (
            out[np.uint32(index[place])].key != key or out[np.uint32(index[place])].slot != slots[k]
        ):
            place = (place + np.uint64(1)) & mask
        if index[place] < 0:
            index[place] = count
            _begin(out[count], records, row, end)
            out[count].slot, out[count].key = slots[k], key
            count += 1
        own: Conversation = out[np.uint32(index[place])]
        own.bytes[end] += records.bytes[row]
        own.packets[end] += max(records.packets[row], 1)
        own.flags[end] |= records.tcp_flags[row]
        own.opened |= (records.syns[row] > 0) << end
        own.answered |= (records.marks[row] & REVERSE != 0) << end
        own.began |= records.flows[row] > 0
        own.exporter = max(own.exporter, records.exporter[row])
        own.interface, own.vlan = max(own.interface, records.interface[row]), max(own.vlan, records.vlan[row])
    return count


@inlined
def _begin(own: Conversation, records: Records, row: np.uint32, end: np.uint32) -> None:
    own.high[end], own.low[end] = records.src_high[row], records.src_low[row]
    own.high[1 - end], own.low[1 - end] = records.dst_high[row], records.dst_low[row]
    own.port[end], own.port[1 - end] = records.src_port[row], records.dst_port[row]
    own.bytes[0] = own.bytes[1] = own.packets[0] = own.packets[1] = own.flags[0] = own.flags[1] = 0
    own.exporter = own.interface = own.vlan = own.opened = own.answered = own.began = 0
    own.protocol = records.protocol[row]


@kernel
def _merge(rows: np.ndarray, order: np.ndarray, merged: np.ndarray) -> int:
    count = in_slot = 0
    for k in range(len(order)):
        prefetch(rows, order[min(k + _LOOK_AHEAD, len(order) - 1)])
        part: Conversation = rows[order[k]]
        last: Conversation = merged[max(count - 1, 0)]
        is_same_slot = count > 0 and last.slot == part.slot
        if is_same_slot and last.key == part.key:
            for end in range(2):
                last.bytes[end] += part.bytes[end]
                last.packets[end] += part.packets[end]
                last.flags[end] |= part.flags[end]
            last.opened, last.answered = last.opened | part.opened, last.answered | part.answered
            last.began, last.exporter = last.began | part.began, max(last.exporter, part.exporter)
            last.interface, last.vlan = max(last.interface, part.interface), max(last.vlan, part.vlan)
            continue
        in_slot = in_slot * is_same_slot + 1
        if in_slot <= MOST_IN_A_SLOT:
            copy_record(merged[count], part)
            count += 1
    return count


@kernel
def _fill_holes(rows: np.ndarray, slots: np.ndarray) -> int:
    used = 0
    for k in range(len(slots)):
        if slots[k] != _TAKEN:
            copy_record(rows[used], rows[k])
            slots[used] = slots[k]
            used += 1
    return used
