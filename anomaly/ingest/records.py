"""Records, samples and batches: the columns that every input is read into."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

# Bits of Records.marks
FRAGMENT = 1  # any IP fragment; one that is not the first has no ports
REVERSE = 2  # the answering half of a two-way flow record

# Readers skip and count times outside 1970 to 2200, so that arithmetic on the rest cannot overflow.
LATEST_NS = 7_258_118_400 * 10**9


class Records(NamedTuple):
    """Packets or one-way flows. A value that the input does not give is 0.

    Columns are C-contiguous, writable and of exactly the types in RECORD, so that each kernel compiles once.
    Counts are already scaled by the sampling rate. ICMP has no ports.
    """

    start_ns: np.ndarray
    end_ns: np.ndarray  # never before start_ns; equal to it for a packet
    src_high: np.ndarray  # addresses as in anomaly.core.addresses
    src_low: np.ndarray
    dst_high: np.ndarray
    dst_low: np.ndarray
    bytes: np.ndarray
    packets: np.ndarray
    exporter: np.ndarray  # anomaly.core.addresses.exporter_id
    flows: np.ndarray  # new flows: 1 on a flow record or on a flow's first packet, 0 on a REVERSE half
    syns: np.ndarray  # TCP connection attempts: SYN without ACK
    sampling: np.ndarray  # the counts come from 1 packet in this many; 0 or 1 if from all
    interface: np.ndarray  # pcapng interface, or the exporter's input ifIndex
    src_port: np.ndarray
    dst_port: np.ndarray
    vlan: np.ndarray  # the outermost tag
    protocol: np.ndarray
    tcp_flags: np.ndarray
    marks: np.ndarray

    @property
    def size(self) -> int:
        return len(self.start_ns)

    def take(self, rows: np.ndarray | slice) -> "Records":
        return Records(*(np.ascontiguousarray(column[rows]) for column in self))


_TYPES = "i8,i8,u8,u8,u8,u8,i8,i8,u8,u4,u4,u4,u4,u2,u2,u2,u1,u1,u1"
RECORD = np.dtype(list(zip(Records._fields, _TYPES.split(","), strict=True)))


def blank_records(size: int) -> Records:
    return Records(*(np.zeros(size, RECORD[name]) for name in Records._fields))


def restored_records(columns: dict[str, np.ndarray]) -> Records:
    """A copy of stored columns. Those that were added since are zero."""
    records = blank_records(len(columns["start_ns"]))
    return records._replace(**{name: column.astype(RECORD[name]) for name, column in columns.items()})


def join_records(parts: Sequence[Records]) -> Records:
    return Records(*map(np.concatenate, zip(*parts, strict=True))) if parts else blank_records(0)


class Samples(NamedTuple):
    """Rows of rate series, in whatever unit their source uses. A missing value is a missing row."""

    start_ns: np.ndarray  # int64; the start of the sample's slot
    point: np.ndarray  # int32 index into names, of which some may have no row
    value: np.ndarray  # float64, finite
    names: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.start_ns)

    def take(self, rows: np.ndarray | slice) -> "Samples":
        start_ns, point, value = (np.ascontiguousarray(column[rows]) for column in self[:3])
        return Samples(start_ns, point, value, self.names)


Kind = Literal["packets", "flows", "samples"]


@dataclass(frozen=True)
class Batch:
    """Rows roughly in order of start time. The receiver may keep them: readers never reuse the arrays."""

    kind: Kind
    rows: Records | Samples
    step_ns: int = 0  # the grid that the input's times lie on, if any: a series' step, flows by the minute
    phase_ns: int = 0  # where that grid begins, modulo step_ns
    since_ns: int = 0  # when a log began to be written (its earliest end): it is incomplete before then
    incomplete: tuple[tuple[int, int], ...] = ()  # spans of time, in ns, that are known to lack records
