"""The record-batch message: columns of records, and the publisher's clock before them."""

from typing import NamedTuple, get_args

import numpy as np

from anomaly.core import state
from anomaly.core.errors import AnomalyError
from anomaly.ingest.records import LATEST_NS, RECORD, Batch, Kind, Records, Samples, blank_records

KIND, VERSION = "record batch", 1
MAX_ROWS = 1 << 16
MAX_BYTES = 900_000  # a broker takes about 1 MB by default

_MAX_UNPACKED_BYTES = 64 << 20
_SAMPLE = np.dtype([("start_ns", "i8"), ("point", "i4"), ("value", "f8")])
_CLOCK_RANGE = range(-(1 << 62), LATEST_NS + 1)

ClockReading = tuple[int, int, int]  # the fields of rates.clock.Reading


class Message(NamedTuple):
    """A batch with no rows only tells the time."""

    batch: Batch
    clock: ClockReading | None = None
    packed: bytes | None = None  # the form that it arrived in, which saves packing it again


def is_record_batch(payload: bytes) -> bool:
    return payload.startswith(state.MAGIC)


def no_rows(kind: Kind = "packets") -> Batch:
    if kind == "samples":
        return Batch(kind, Samples(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0), ()))
    return Batch(kind, blank_records(0))


def pack(message: Message) -> bytes:
    """Times are stored as differences and columns of zeros are left out, which halves the size."""
    if message.packed is not None:
        return message.packed
    batch = message.batch
    columns = batch.rows._asdict()
    content: state.State = {"kind": batch.kind, "rows": batch.rows.size, "clock": message.clock}
    content |= {"step_ns": batch.step_ns, "phase_ns": batch.phase_ns, "since_ns": batch.since_ns}
    content["incomplete"] = batch.incomplete
    if isinstance(batch.rows, Samples):
        used, point = np.unique(batch.rows.point, return_inverse=True)
        names = columns.pop("names")
        content["names"], columns["point"] = [names[index] for index in used], point.astype(np.int32)
    else:
        columns["end_ns"] = batch.rows.end_ns - batch.rows.start_ns
    columns["start_ns"] = np.diff(batch.rows.start_ns, prepend=0)
    content["columns"] = {name: column for name, column in columns.items() if column.any()}
    return state.encode(content, KIND, VERSION)


def unpack(payload: bytes, max_rows: int = MAX_ROWS) -> Message:
    """Anyone may write to a topic, and kernels trust their input, so every promise of Batch is checked."""
    limit = _MAX_UNPACKED_BYTES + max_rows * RECORD.itemsize
    content = state.decode(payload, KIND, VERSION, max_bytes=limit)
    try:
        _require(content["kind"] in get_args(Kind), "its kind is unknown")
        size = _integer(content["rows"], range(max_rows + 1), "rows")
        rows = _samples(content, size) if content["kind"] == "samples" else _records(content, size)
        _require(_within(rows.start_ns, 0, LATEST_NS), "a time is outside 1970 to 2200")
        times = (_integer(content[key], range(LATEST_NS), key) for key in ("step_ns", "phase_ns", "since_ns"))
        step_ns, phase_ns, since_ns = times
        incomplete = tuple(map(_span, content.get("incomplete", ())))
        batch = Batch(content["kind"], rows, step_ns, phase_ns, since_ns, incomplete)
        return Message(batch, _clock(content["clock"]), payload)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise AnomalyError(f"the {KIND} is not valid: {cause}") from None


def _records(content: state.State, size: int) -> Records:
    records = Records(*_columns(content, RECORD, size))
    _require(_within(records.end_ns, 0, LATEST_NS), "a record ends before it starts")
    np.add(records.end_ns, records.start_ns, out=records.end_ns)
    _require(_within(records.end_ns, 0, LATEST_NS), "a time is outside 1970 to 2200")
    _require(min(records.bytes.min(initial=0), records.packets.min(initial=0)) == 0, "a count is negative")
    return records


def _samples(content: state.State, size: int) -> Samples:
    start_ns, point, value = _columns(content, _SAMPLE, size)
    names = tuple(content["names"])
    "".join(names).encode()  # raises unless all are text that can be written out again
    _require(_within(point, 0, len(names) - 1), "a sample's point has no name")
    _require(bool(np.isfinite(value).all()), "a value is not finite")
    return Samples(start_ns, point, value, names)


def _columns(content: state.State, types: np.dtype, size: int) -> list[np.ndarray]:
    """Columns that this release does not know are ignored, so that a later one can add some."""
    columns = []
    for name in types.names or ():
        column = content["columns"].get(name)
        column = np.zeros(size, types[name]) if column is None else column
        _require((column.dtype, column.shape) == (types[name], (size,)), f"{name} has the wrong type or size")
        columns.append(column.cumsum() if name == "start_ns" else column)
    return columns


def _span(ends: list[int]) -> tuple[int, int]:
    since_ns, until_ns = (_integer(end, range(LATEST_NS + 1), "an incomplete span") for end in ends)
    return since_ns, until_ns


def _clock(reading: list[int] | None) -> ClockReading | None:
    if reading is None:
        return None
    now_ns, ahead, last_ahead_ns = (_integer(value, _CLOCK_RANGE, "clock") for value in reading)
    return now_ns, ahead, last_ahead_ns


def _integer(value: object, allowed: range, name: str) -> int:
    if type(value) is not int or value not in allowed:
        raise ValueError(f"{name} is out of range")
    return value


def _within(column: np.ndarray, least: int, most: int) -> bool:
    return not len(column) or bool(least <= column.min() and column.max() <= most)


def _require(condition: bool, cause: str) -> None:
    if not condition:
        raise ValueError(cause)
