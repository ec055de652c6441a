"""The rows of the history, and summing them by a key."""

import secrets
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Byte, Struct
from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import REVERSE, Batch, Records

PACKET_SECONDS = 5  # a connection's packets make one row for each such step, so charts keep their shape

_Address = Annotated[int, "u8"]
_Port = Annotated[int, "u2"]
_ODD = np.uint64(0x9E3779B97F4A7C15)
_SEED = np.uint64(secrets.randbits(64))  # so that nobody can craft flows that collide


class FlowRow(Struct):
    start_ns: int
    end_ns: int
    src_high: _Address
    src_low: _Address
    dst_high: _Address
    dst_low: _Address
    bytes: int
    packets: int
    flows: int
    syns: int
    src_port: _Port
    dst_port: _Port
    port: _Port
    protocol: Byte
    tcp_flags: Byte


class FlowRows(NamedTuple):
    """Columns, of the types in FlowRow. `port` is that of the service, at whichever end."""

    start_ns: np.ndarray
    end_ns: np.ndarray
    src_high: np.ndarray
    src_low: np.ndarray
    dst_high: np.ndarray
    dst_low: np.ndarray
    bytes: np.ndarray
    packets: np.ndarray
    flows: np.ndarray
    syns: np.ndarray
    src_port: np.ndarray
    dst_port: np.ndarray
    port: np.ndarray
    protocol: np.ndarray
    tcp_flags: np.ndarray

    @property
    def size(self) -> int:
        return len(self.start_ns)

    def take(self, rows: np.ndarray) -> "FlowRows":
        return FlowRows(*(column[rows] for column in self))


class FlowKey(NamedTuple):
    """What sums keep apart, besides the protocol and the step of time. The rest becomes 0."""

    src: bool = False
    dst: bool = False
    port: bool = False
    both_ports: bool = False


def join_flows(parts: Sequence[FlowRows]) -> FlowRows:
    return parts[0] if len(parts) == 1 else FlowRows(*map(np.concatenate, zip(*parts, strict=True)))


def flows_of(batches: Sequence[Batch]) -> FlowRows:
    parts = []
    if logged := [each.rows for each in batches if each.kind == "flows" and isinstance(each.rows, Records)]:
        flows, is_reverse = _joined(logged), np.concatenate([rows.marks & REVERSE != 0 for rows in logged])
        parts.append(_with_ports(flows, (flows.syns > 0) | np.append(is_reverse[1:], False), is_reverse))
    if packets := [
        each.rows for each in batches if each.kind == "packets" and isinstance(each.rows, Records)
    ]:
        flows, _ = summed(_joined(packets), FlowKey(True, True, both_ports=True), PACKET_SECONDS)
        parts.append(_with_ports(flows, flows.syns > 0, np.zeros(flows.size, bool)))
    return join_flows(parts)


def summed(flows: FlowRows, key: FlowKey, step_seconds: int) -> tuple[FlowRows, np.ndarray]:
    """The sums in the order of their first rows, and for each row the number of its sum."""
    sums, numbers = np.empty(flows.size, FlowRow.dtype), np.empty(flows.size, np.int32)
    table = np.zeros(2 << flows.size.bit_length(), np.int32)
    count = _sum(flows, key, step_seconds * SECOND_NS, _SEED, table, sums, numbers)
    columns = FlowRows(*(np.empty(count, FlowRow.dtype[name]) for name in FlowRows._fields))
    for at in range(0, count, 4096):  # in pieces that stay in the cache
        piece = sums[at : min(at + 4096, count)]
        for name, column in zip(FlowRows._fields, columns, strict=True):
            column[at : at + 4096] = piece[name]
    return columns, numbers


def _joined(parts: Sequence[Records]) -> FlowRows:
    def column(name: str) -> np.ndarray:
        pieces = [getattr(rows, "dst_port" if name == "port" else name) for rows in parts]
        return np.concatenate(pieces, dtype=FlowRow.dtype[name])

    return FlowRows(*map(column, FlowRows._fields))


def _with_ports(flows: FlowRows, is_request: np.ndarray, is_answer: np.ndarray) -> FlowRows:
    """Where nothing tells who called whom, the lower port is taken for the service."""
    is_lower = (flows.src_port < flows.dst_port) & (flows.src_port > 0) | (flows.dst_port == 0)
    return flows._replace(port=np.where(is_answer | is_lower & ~is_request, flows.src_port, flows.dst_port))


@kernel
def _sum(
    flows: FlowRows, key: FlowKey, step_ns: int, seed: int, table: Any, sums: Any, numbers: np.ndarray
) -> int:
    """Each row is written as a new sum, and then added to an earlier one instead if that has its key."""
    count, last, from_ns = 0, len(table) - 1, -step_ns
    for at in range(len(numbers)):
        row = sums[count]
        _fill(row, flows, at, key)
        if not from_ns <= row.start_ns < from_ns + step_ns:
            from_ns = row.start_ns - row.start_ns % step_ns
        place = _hash(row, from_ns, seed) & last
        while table[place] and not _has_key(sums[table[place] - 1], row, from_ns, step_ns):
            place = (place + 1) & last
        if table[place]:
            _add(sums[table[place] - 1], row)
        else:
            count += 1
            table[place] = count
        numbers[at] = table[place] - 1
    return count


@inlined
def _fill(row: FlowRow, flows: FlowRows, at: int, key: FlowKey) -> None:
    row.start_ns, row.end_ns = flows.start_ns[at], flows.end_ns[at]
    row.src_high = row.src_low = row.dst_high = row.dst_low = 0
    row.src_port = row.dst_port = row.port = 0
    if key.src:
        row.src_high, row.src_low = flows.src_high[at], flows.src_low[at]
    if key.dst:
        row.dst_high, row.dst_low = flows.dst_high[at], flows.dst_low[at]
    if key.both_ports:
        row.src_port, row.dst_port = flows.src_port[at], flows.dst_port[at]
    if key.port:
        row.port = flows.port[at]
    row.bytes, row.packets = flows.bytes[at], flows.packets[at]
    row.flows, row.syns = flows.flows[at], flows.syns[at]
    row.protocol, row.tcp_flags = flows.protocol[at], flows.tcp_flags[at]


@inlined
def _small_fields(row: FlowRow) -> Any:
    return (
        np.int64(row.src_port) << 40 | np.int64(row.dst_port) << 24 | np.int64(row.port) << 8 | row.protocol
    )


@inlined
def _hash(row: FlowRow, from_ns: int, seed: Any) -> Any:
    small, step = np.uint64(_small_fields(row)), np.uint64(from_ns)
    for word in (row.src_high, row.src_low, row.dst_high, row.dst_low, small, step):
        seed = (seed ^ word) * _ODD
        seed ^= seed >> np.uint64(32)
    return np.int64(seed >> np.uint64(1))


@inlined
def _has_key(total: FlowRow, row: FlowRow, from_ns: int, step_ns: int) -> bool:
    return (
        total.src_low == row.src_low
        and total.dst_low == row.dst_low
        and total.src_high == row.src_high
        and total.dst_high == row.dst_high
        and _small_fields(total) == _small_fields(row)
        and from_ns <= total.start_ns < from_ns + step_ns
    )


@inlined
def _add(total: FlowRow, row: FlowRow) -> None:
    total.start_ns, total.end_ns = min(total.start_ns, row.start_ns), max(total.end_ns, row.end_ns)
    total.bytes += row.bytes
    total.packets += row.packets
    total.flows += row.flows
    total.syns += row.syns
    total.tcp_flags |= row.tcp_flags
