"""What stages send one another, as bytes in pieces that a broker takes."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from anomaly.alerts.finding import EarlyFinding, Finding, SideFindings
from anomaly.core.state import State, StoredFormat, conform
from anomaly.detect.alarms.record import ALARM
from anomaly.detect.behaviour.monitor import SENDER
from anomaly.detect.behaviour.queues import ACTIVITY
from anomaly.ingest.topics.message import MAX_BYTES
from anomaly.migrations import version_1
from anomaly.rates.points.point import Point, Role
from anomaly.rates.samples.ranks import CANDIDATE
from anomaly.rates.samples.records import SAMPLE_RECORD
from anomaly.rates.sums.cells import CELL
from anomaly.rates.sums.slots import Slots
from anomaly.runtime.watcher import Watched

CLUSTER_MESSAGE = StoredFormat("cluster message", version_1.cluster_message)
encode, decode = CLUSTER_MESSAGE.encode, CLUSTER_MESSAGE.decode

_MORE, _LAST = b"+", b"."
_FINDING_ARRAYS = {"alarms": ALARM, "sample_records": SAMPLE_RECORD, "usual": SAMPLE_RECORD}


def in_pieces(data: bytes) -> list[bytes]:
    starts = range(0, len(data), MAX_BYTES)
    return [(_LAST if at == starts[-1] else _MORE) + data[at : at + MAX_BYTES] for at in starts]


class Joiner:
    """Puts messages together again. Pieces of one sender come in order, but mixed with those of others."""

    def __init__(self) -> None:
        self._begun: dict[int, bytearray] = {}

    def whole(self, pieces: Iterable[tuple[int, bytes]]) -> Iterator[State]:
        for sender, piece in pieces:
            self._begun.setdefault(sender, bytearray()).extend(memoryview(piece)[1:])
            if piece.startswith(_LAST):
                yield decode(bytes(self._begun.pop(sender)))

    def snapshot(self) -> State:
        return {str(sender): np.array(begun, np.uint8) for sender, begun in self._begun.items()}

    def restore(self, saved: State) -> None:
        self._begun = {int(sender): bytearray(begun) for sender, begun in saved.items()}


def pack_slots(part: Slots) -> State:
    """Column by column, which compresses far better than rows do."""
    return {
        name: {column: rows[column].T for column in rows.dtype.names or () if column != "chance"}
        for name, rows in part._asdict().items()
    }


def unpack_slots(content: State) -> Slots:
    parts = ({name: column.T for name, column in content[part].items()} for part in ("cells", "candidates"))
    return Slots(*map(conform, parts, (CELL, CANDIDATE)))


def pack_watched(watched: Watched) -> State:
    side = watched.side
    findings = watched.findings + [each.finding for each in side.early]
    content: State = {
        "slots": watched.slots,
        "automatic_points": watched.automatic_points,
        "findings": [[f.slot, f.point.role, f.point.high, f.point.low, f.point.label] for f in findings],
        "limits": [f.limit for f in findings],
        "side": [[each[:2] for each in side.early], side.activities, side.senders, side.inside],
    }
    for k, name in enumerate(_FINDING_ARRAYS if findings else ()):
        arrays = [(f.alarms, f.sample_records, f.usual)[k] for f in findings]
        content[name] = [np.concatenate(arrays), np.cumsum([0, *map(len, arrays)])]
    return content


def unpack_watched(content: State) -> Watched:
    columns = []
    for name, dtype in _FINDING_ARRAYS.items() if content["findings"] else ():
        rows, bounds = conform(content[name][0], dtype), content[name][1]
        # Copies, or a finding that an alert keeps would keep the whole message.
        columns.append([rows[start:stop].copy() for start, stop in pairwise(bounds.tolist())])
    limits = content.get("limits") or [""] * len(content["findings"])
    findings = [
        Finding(slot, Point(Role(role), *key), alarms, sample_records, usual, limit)
        for (slot, role, *key), limit, (alarms, sample_records, usual) in zip(
            content["findings"], limits, zip(*columns, strict=True), strict=True
        )
    ]
    if "side" not in content:
        return Watched(content["slots"], content["automatic_points"], findings)
    places, activities, senders, inside = content["side"]
    closed = len(findings) - len(places)
    early = [
        EarlyFinding(after, time_ns, each)
        for (after, time_ns), each in zip(places, findings[closed:], strict=True)
    ]
    side = SideFindings(early, conform(activities, ACTIVITY), conform(senders, SENDER), inside)
    return Watched(content["slots"], content["automatic_points"], findings[:closed], side)
