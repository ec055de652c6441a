"""goflow2's protobuf FlowMessage: a flat message, of which we need a few numbers and three addresses."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from anomaly.core.addresses import IPV4_MAPPED
from anomaly.core.compiled import inlined, kernel
from anomaly.core.errors import AnomalyError
from anomaly.core.units import SECOND_NS
from anomaly.ingest.exports.settings import MAX_SAMPLING_RATE
from anomaly.ingest.logs.cells import peek
from anomaly.ingest.logs.directions import MAX_COUNT, TOO_LARGE, completed
from anomaly.ingest.logs.flows import UNTIMED
from anomaly.ingest.logs.memory import LogMemory
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.logs.times import OUT_OF_RANGE
from anomaly.ingest.records import FRAGMENT, LATEST_NS, Batch, Records, blank_records
from anomaly.ingest.tally import Tally

BROKEN = "not a goflow2 protobuf message"
MAX_MESSAGE = 1 << 16

# Field numbers in flow.proto. Version 1 has times in seconds.
_NUMBERS = {"type": 1, "received": 2, "sampling_rate": 3, "end": 5, "bytes": 9, "packets": 10, "in_if": 18}
_NUMBERS |= {"proto": 20, "src_port": 21, "dst_port": 22, "tcp_flags": 26, "vlan_id": 29, "src_vlan": 33}
_NUMBERS |= {"fragment_offset": 36, "start": 38, "received_ns": 110, "start_ns": 111, "end_ns": 112}
_ADDRESSES = {"src": 6, "dst": 7, "sampler": 11}
_COLUMNS = [*_NUMBERS, *(f"{name}_{half}" for name in _ADDRESSES for half in ("high", "low"))]
_COLUMN_OF_FIELD = np.full(128, -1)
_COLUMN_OF_FIELD[list(_NUMBERS.values())] = range(len(_NUMBERS))
_COLUMN_OF_FIELD[list(_ADDRESSES.values())] = range(len(_NUMBERS), len(_COLUMNS), 2)
_FIRST_ADDRESS = len(_NUMBERS)

_VARINT, _FIXED64, _BYTES, _FIXED32 = 0, 1, 2, 5
_SEPARATOR = ord("\n")  # as a length it would be too short for any flow
TYPE_TAG = 0x08
_LAST_TYPE = 4  # sFlow, NetFlow v5, v9, IPFIX
_BATCH = 1 << 14


class DecodedProtobuf(NamedTuple):
    records: Records  # one for each message, usable or not
    faults: list[tuple[str, np.ndarray]]  # each cause, and the messages that it is the first for
    kept: np.ndarray


def recognise(head: bytes) -> bool:
    data = np.frombuffer(head, np.uint8)
    starts, ends = np.zeros(1, np.int64), np.zeros(1, np.int64)
    if TYPE_TAG not in head[1:3] or _frames(data, 0, starts, ends)[0] == 0:
        return False
    return not any(cause == BROKEN and rows.any() for cause, rows in decode(data, starts, ends).faults)


def read(chunks: Iterable[bytes], tally: Tally, settings: LogSettings) -> Iterator[Batch]:
    """Messages that each follow their length, with or without a newline after."""
    tally.format = "goflow2-protobuf"
    rest, passed, memory = b"", 0, LogMemory()
    for chunk in chunks:
        data, at = np.frombuffer(rest + chunk, np.uint8), 0
        count = _BATCH
        while count == _BATCH:
            starts, ends = np.zeros(_BATCH, np.int64), np.zeros(_BATCH, np.int64)
            count, at = _frames(data, at, starts, ends)
            records, faults, kept = decode(data, starts[:count], ends[:count])
            for cause, rows in faults:
                if rows.any():
                    tally.skip(cause, int(rows.sum()), f"byte {passed + starts[rows.argmax()]}")
            memory.continuations.follow_deltas(records := records.take(kept))
            if (records := memory.rates.with_held(records)).size:
                yield Batch("flows", records)
        rest, passed = data[at:].tobytes(), passed + at
        if len(rest) > MAX_MESSAGE + 3:
            raise AnomalyError(f"byte {passed}: damaged, or a message over the limit of {MAX_MESSAGE} bytes")
    if (records := memory.rates.release()).size:
        yield Batch("flows", records)
    if rest:
        tally.skip("message is cut short", where=f"byte {passed}")


def decode_payloads(payloads: Sequence[bytes], sizes: np.ndarray) -> DecodedProtobuf:
    """One message each, with or without its length in front."""
    ends = sizes.cumsum()
    data, starts = np.frombuffer(b"".join(payloads), np.uint8), np.append(0, ends[:-1])
    _drop_lengths(data, starts, ends)
    return decode(data, starts, ends)


def decode(data: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> DecodedProtobuf:
    values, whole = np.zeros((len(starts), len(_COLUMNS)), np.int64), np.zeros(len(starts), bool)
    _messages(data, starts, ends, values, whole)
    fields = dict(zip(_COLUMNS, values.T, strict=True))
    start, end, received = (
        np.where(
            fields[f"{name}_ns"] != 0, fields[f"{name}_ns"], fields[name].clip(-1, 9 * 10**9) * SECOND_NS
        )
        for name in ("start", "end", "received")
    )
    start = np.where(start != 0, start, np.where(end != 0, end, received))
    rate, counts = np.maximum(fields["sampling_rate"], 1), np.stack([fields["bytes"], fields["packets"]])
    kept, faults = np.ones(len(starts), bool), []
    for cause, rows in (
        (BROKEN, ~whole | (fields["type"] < 1) | (fields["type"] > _LAST_TYPE)),
        (UNTIMED, start == 0),
        (OUT_OF_RANGE, (start < 0) | (np.maximum(start, end) > LATEST_NS)),
        (TOO_LARGE, ((counts < 0) | (counts > MAX_COUNT // rate)).any(axis=0)),
    ):
        faults.append((cause, rows & kept))
        kept &= ~rows
    records = _records(fields)
    records.start_ns[:], records.end_ns[:] = start, np.maximum(start, end)
    records.bytes[:], records.packets[:] = counts * rate * kept
    records.sampling[:] = fields["sampling_rate"].clip(0, MAX_SAMPLING_RATE)
    return DecodedProtobuf(completed(records, pairs=False), faults, kept)


def _records(fields: dict[str, np.ndarray]) -> Records:
    records = blank_records(len(fields["type"]))
    for name in ("src_high", "src_low", "dst_high", "dst_low", "src_port", "dst_port", "tcp_flags"):
        getattr(records, name)[:] = fields[name]
    records.protocol[:], records.interface[:], records.flows[:] = fields["proto"], fields["in_if"], 1
    records.exporter[:] = fields["sampler_high"] ^ fields["sampler_low"]
    records.vlan[:] = np.where(fields["vlan_id"] != 0, fields["vlan_id"], fields["src_vlan"]) & 0xFFF
    records.marks[:] = FRAGMENT * (fields["fragment_offset"] > 0)
    return records


@inlined
def _varint(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """The value and the place after it, which is beyond `end` if it does not finish."""
    value = shift = 0
    while at < end and shift < 64:
        byte = peek(data, at)
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            return value, at
    return 0, end + 1


@inlined
def _big_endian(data: np.ndarray, at: int, size: int) -> int:
    value = 0
    for place in range(at, at + size):
        value = value << 8 | peek(data, place)
    return value


@inlined
def _message(data: np.ndarray, at: int, end: int, values: np.ndarray, row: int) -> bool:
    while at < end:
        tag, at = _varint(data, at, end)
        field, wire = tag >> 3, tag & 7
        column = _COLUMN_OF_FIELD[field] if 0 < field < len(_COLUMN_OF_FIELD) else -1
        if wire == _VARINT and field > 0:
            value, at = _varint(data, at, end)
            if 0 <= column < _FIRST_ADDRESS:
                values[row, column] = value
        elif wire == _BYTES and field > 0:
            size, at = _varint(data, at, end)
            if not 0 <= size <= end - at:
                return False
            if column >= _FIRST_ADDRESS and size == 4:
                values[row, column + 1] = IPV4_MAPPED | _big_endian(data, at, 4)
            elif column >= _FIRST_ADDRESS and size == 16:
                values[row, column], values[row, column + 1] = (
                    _big_endian(data, at, 8),
                    _big_endian(data, at + 8, 8),
                )
            at += size
        elif wire == _FIXED64 or wire == _FIXED32:  # noqa: SIM109
            at += 8 if wire == _FIXED64 else 4
        else:
            return False
    return at == end


@kernel
def _messages(
    data: np.ndarray, starts: np.ndarray, ends: np.ndarray, values: np.ndarray, whole: np.ndarray
) -> None:
    for row in range(len(starts)):
        whole[row] = _message(data, starts[row], ends[row], values, row)


@kernel
def _frames(data: np.ndarray, at: int, starts: np.ndarray, ends: np.ndarray) -> tuple[int, int]:
    """The number of whole messages found, and where they stop."""
    count = 0
    while at < len(data) and count < len(starts):
        if data[at] == _SEPARATOR:
            at += 1
            continue
        size, start = _varint(data, at, len(data))
        if not 0 <= size <= min(MAX_MESSAGE, len(data) - start):
            break
        starts[count], ends[count] = start, start + size
        count, at = count + 1, start + size
    return count, at


@kernel
def _drop_lengths(data: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
    for row in range(len(starts)):
        size, start = _varint(data, starts[row], ends[row])
        if size > _SEPARATOR and size == ends[row] - start - 1 and data[ends[row] - 1] == _SEPARATOR:
            ends[row] -= 1
        if size > _SEPARATOR and size == ends[row] - start:
            starts[row] = start
