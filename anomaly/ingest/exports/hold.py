"""Records held back until their exporter's clock has been judged, and then put right."""

from collections import deque
from typing import NamedTuple

import numpy as np

from anomaly.core.state import State
from anomaly.core.units import SECOND_NS
from anomaly.ingest.exports.clocks import TOLERATED_NS, Clock, Clocks, Tick
from anomaly.ingest.exports.decoder import Piece
from anomaly.ingest.exports.exporters import Exporters
from anomaly.ingest.records import LATEST_NS, Records

_LEAST_ROWS = 256  # what a piece costs in memory, however few records it has


class Held(NamedTuple):
    records: Records
    ticks: np.ndarray  # a row of Tick's fields for each
    counts: np.ndarray  # how many records in a row belong to each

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

    def observe(self, messages: np.ndarray) -> dict[int, Clock]:
        """Show the clocks some new messages. Gives those concerned, by serial."""
        firsts = np.unique(_tick_leaders(messages))
        sessions, concerned = self._exporters.sessions, {}
        for row, tick in zip(
            messages["session"][firsts].tolist(), self._ticks(messages, firsts).tolist(), strict=True
        ):
            concerned[tick[0]] = self.clocks.observe(Tick(*tick), sessions[row])
        if len(self.clocks.by_serial) > len(sessions):
            self.clocks.keep_only(set(self._exporters.table["serial"][list(sessions)].tolist()))
        return concerned

    def add(self, piece: Piece) -> None:
        first = piece.origins[0]
        messages = piece.messages[first : piece.origins[-1] + 1]
        counts = np.diff(piece.origins.searchsorted(np.arange(first, first + len(messages) + 1)))
        used = np.flatnonzero(counts)
        leaders = _tick_leaders(messages)[used]
        self._held.append(Held(piece.records, self._ticks(messages, leaders), counts[used]))
        self.rows += self._held[-1].weight

    def release(self) -> Records:
        """The oldest piece, on the common clock."""
        held = self._held.popleft()
        self.rows -= held.weight
        ticks = list(map(tuple, held.ticks.tolist()))
        found = {tick: self.clocks.shifts(Tick(*tick)) for tick in dict.fromkeys(ticks)}
        if any(usual or own for usual, own in found.values()):
            _shift(held, np.array([found[tick] for tick in ticks], np.int64))
        return held.records

    def snapshot(self) -> State:
        # Copies, because releasing shifts times in place.
        held = [[[column.copy() for column in each.records], each.ticks, each.counts] for each in self._held]
        return {"clocks": self.clocks.snapshot(), "held": held}

    def restore(self, state: State) -> None:
        self.clocks.restore(state["clocks"])
        self._held = deque(Held(Records(*map(np.array, columns)), *rest) for columns, *rest in state["held"])
        self.rows = sum(held.weight for held in self._held)

    def _ticks(self, messages: np.ndarray, rows: np.ndarray) -> np.ndarray:
        serials = self._exporters.table["serial"][messages["session"][rows]]
        return np.column_stack([serials, messages["export_ns"][rows], messages["arrival_ns"][rows]])


def _tick_leaders(messages: np.ndarray) -> np.ndarray:
    """For each message, the place of the first in its tick."""
    order = np.argsort(messages["session"], kind="stable")
    begins = np.arange(len(order)) == 0
    for key in (messages["session"], messages["export_ns"] // SECOND_NS, messages["arrival_ns"] // SECOND_NS):
        begins[1:] |= np.diff(key[order]) != 0
    leaders = np.empty_like(order)
    leaders[order] = order[begins][np.cumsum(begins) - 1]
    return leaders


def _shift(held: Held, shifts: np.ndarray) -> None:
    records = held.records
    shift_ns = np.repeat(shifts[:, 0], held.counts)
    if (shifts[:, 0] != shifts[:, 1]).any():
        # A wild header drags along the times that are counted from it, but not those written as dates.
        own_ns = np.repeat(shifts[:, 1], held.counts)
        now_ns = np.repeat(held.ticks[:, 1], held.counts) + own_ns
        usual_age_ns, own_age_ns = now_ns - records.end_ns - shift_ns, now_ns - records.end_ns - own_ns
        was_dragged = np.abs(own_age_ns) < np.abs(usual_age_ns)
        was_dragged |= (usual_age_ns < -TOLERATED_NS) & (own_age_ns > usual_age_ns)
        shift_ns = np.where(was_dragged, own_ns, shift_ns)
    for times in (records.start_ns, records.end_ns):
        np.clip(times + shift_ns, 0, LATEST_NS, out=times)
