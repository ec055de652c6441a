"""Records held back until their exporter's clock has been judged, and then put right."""

from collections import deque
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.state import State
from anomaly.core.units import SECOND_NS
from anomaly.ingest.exports.clocks import TOLERATED_NS, Clocks, ExporterClock, Tick
from anomaly.ingest.exports.decoder import DecodedPiece
from anomaly.ingest.exports.exporters import MAX_SESSIONS, Exporters
from anomaly.ingest.exports.rows import Row
from anomaly.ingest.records import LATEST_NS, Records, restored_records

_LEAST_ROWS = 256  # what a piece costs in memory, however few records it has


class Held(NamedTuple):
    records: Records
    ticks: np.ndarray  # a row of Tick's fields for each
    places: np.ndarray  # each message's place among the ticks
    counts: np.ndarray  # each message's number of records

    def by_record(self, by_tick: np.ndarray) -> np.ndarray:
        return np.repeat(by_tick[self.places], self.counts)

    @property
    def weight(self) -> int:
        return max(self.records.size, _LEAST_ROWS)


class Hold:
    def __init__(self, exporters: Exporters, *, is_live: bool) -> None:
        self.clocks = Clocks(is_live=is_live)
        self.rows = 0
        self._exporters = exporters
        self._held: deque[Held] = deque()

    def __len__(self) -> int:
        return len(self._held)

    @property
    def span_ns(self) -> int:
        """How long arrival has gone on since the oldest piece was complete."""
        return int(self._held[-1].ticks[-1, 2] - self._held[0].ticks[-1, 2])

    def observe(self, messages: np.ndarray) -> dict[int, ExporterClock]:
        """Show the clocks some new messages. Gives those concerned, by serial."""
        firsts, _ = _find_ticks(messages)
        sessions, concerned = self._exporters.sessions, {}
        rows, ticks = messages["session"][firsts].tolist(), self._ticks(messages, firsts).tolist()
        for row, tick in zip(rows, ticks, strict=True):
            concerned[tick[0]] = self.clocks.observe(Tick(*tick), sessions[row])
        if len(self.clocks.by_serial) > len(sessions):
            in_use = [self._exporters.table["serial"], *(held.ticks[:, 0] for held in self._held)]
            self.clocks.keep_only(set(np.concatenate(in_use).tolist()))
        return concerned

    def add(self, piece: DecodedPiece) -> None:
        first = piece.origins[0]
        messages = piece.messages[first : piece.origins[-1] + 1]
        counts = np.bincount(piece.origins)[first:]
        firsts, places = _find_ticks(messages)
        self._held.append(Held(piece.records, self._ticks(messages, firsts), places, counts))
        self.rows += self._held[-1].weight

    def release(self) -> Records:
        """The oldest piece, on the common clock."""
        held = self._held.popleft()
        self.rows -= held.weight
        shifts = np.array([self.clocks.shifts(Tick(*tick)) for tick in held.ticks.tolist()], np.int64)
        if shifts.any():
            _shift(held, shifts)
        return held.records

    def snapshot(self) -> State:
        # Copies, because releasing shifts times in place.
        held = [[deepcopy(each.records._asdict()), *each[1:]] for each in self._held]
        return {"clocks": self.clocks.snapshot(), "held": held}

    def restore(self, state: State) -> None:
        self.clocks.restore(state["clocks"])
        self._held = deque(Held(restored_records(columns), *rest) for columns, *rest in state["held"])
        self.rows = sum(held.weight for held in self._held)

    def _ticks(self, messages: np.ndarray, rows: np.ndarray) -> np.ndarray:
        serials = self._exporters.table["serial"][messages["session"][rows]]
        return np.column_stack([serials, messages["export_ns"][rows], messages["arrival_ns"][rows]])


def _find_ticks(messages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first message of each tick, in order, and each message's tick."""
    places = np.empty(len(messages), np.int64)
    firsts, latest = np.empty_like(places), np.zeros(MAX_SESSIONS, np.int32)
    return firsts[: _group(messages, latest, firsts, places)], places


@kernel
def _group(messages: np.ndarray, latest: np.ndarray, firsts: np.ndarray, places: np.ndarray) -> int:
    """`latest` is one more than each session's latest tick."""
    count = 0
    for index in range(len(messages)):
        message = messages[index]
        place = latest[message.session] - 1
        if place < 0 or not _in_same_seconds(message, messages[firsts[place]]):
            firsts[count], place = index, count
            count += 1
            latest[message.session] = count
        places[index] = place
    return count


@inlined
def _in_same_seconds(one: Row, other: Row) -> bool:
    is_stamped_alike = one.export_ns // SECOND_NS == other.export_ns // SECOND_NS
    return is_stamped_alike and one.arrival_ns // SECOND_NS == other.arrival_ns // SECOND_NS


def _shift(held: Held, shifts: np.ndarray) -> None:
    records = held.records
    shift_ns = held.by_record(shifts[:, 0])
    if (shifts[:, 0] != shifts[:, 1]).any():
        # A wild header drags along the times that are counted from it, but not those written as dates.
        own_ns = held.by_record(shifts[:, 1])
        now_ns = held.by_record(held.ticks[:, 1]) + own_ns
        usual_age_ns, own_age_ns = now_ns - records.end_ns - shift_ns, now_ns - records.end_ns - own_ns
        moved_with_clock = np.abs(own_age_ns) < np.abs(usual_age_ns)
        moved_with_clock |= (usual_age_ns < -TOLERATED_NS) & (own_age_ns > usual_age_ns)
        shift_ns = np.where(moved_with_clock, own_ns, shift_ns)
    for times in (records.start_ns, records.end_ns):
        np.clip(times + shift_ns, 0, LATEST_NS, out=times)
