"""The points being watched, each with a row in the detector's arrays."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.core.state import State, conform
from anomaly.core.units import DAY_SECONDS
from anomaly.rates.points.metrics import BYTES, FLOWS, PACKETS
from anomaly.rates.points.point import Point, Role
from anomaly.rates.sums import cells as c
from anomaly.rates.sums.cells import ABSENT, CELL, NAMED, ROLE_MASK, TO_HOST, CellTable
from anomaly.rates.time.grid import Grid

FREE = -1  # the tag of a row without a point
IN_GAP = -2  # the row of a cell whose slot is not judged, and so is never looked up

# A spoofed source sends one packet, so it never earns a row.
LEAST_ACTIVITY = 3
_BYTES_PER_PACKET = 1500

# A point retires after being idle for this many slots, and this many more for each in which it was active.
_IDLE_SLOTS, _IDLE_PER_ACTIVE = 256, 64
_LONGEST_IDLE_SECONDS = 8 * DAY_SECONDS

_LOAD_DECAY = 0.9  # at each sweep
_EVICTION_MARGIN = 2.0
_HISTORY_SLOTS = 8  # with traffic, from which a point is never displaced

LIFE = np.dtype([("found", "i8"), ("last_seen", "i8"), ("slots", "i8"), ("load", "f8")])


class SlotSpans(NamedTuple):
    """Some slots, and where each one's cells begin and end."""

    slots: np.ndarray
    begins: np.ndarray
    ends: np.ndarray

    def part(self, start: int, stop: int) -> "SlotSpans":
        return SlotSpans(*(column[start:stop] for column in self))


def activity(cells: np.ndarray) -> np.ndarray:
    """Packets, or the nearest thing to them that the input counts."""
    sums = cells["sums"]
    return np.maximum(np.maximum(sums[:, PACKETS], sums[:, FLOWS]), sums[:, BYTES] / _BYTES_PER_PACKET)


class PointTable:
    """A row is a cell whose tag is the role, whose sums cover its life, and whose weight counts active slots.

    At the cap a newcomer displaces the point with the least recent peak, and only by being twice as busy,
    so a victim is not evicted. Nor is a point with a history.
    """

    def __init__(self, max_points: int, labels: Mapping[tuple[int, int], str]) -> None:
        self.table = c.new_table(np.zeros(0, CELL), 0)
        self.life = np.zeros(len(self.table.cells), LIFE)
        self.evicted = self.refused = 0
        self._max_points = max_points
        self._labels = labels

    @property
    def rows(self) -> np.ndarray:
        return c.filled(self.table)

    def fixed_rows(self) -> np.ndarray:
        """Those of the total and of named points."""
        return np.flatnonzero((self.rows["tag"] != FREE) & (self.rows["tag"] < TO_HOST))

    def point(self, row: int) -> Point:
        tag, high, low = (int(self.table.cells[name][row]) for name in ("tag", "high", "low"))
        return Point(Role(tag), high, low, self._labels.get((high, low), "") if tag == NAMED else "")

    def row_of(self, point: Point) -> int:
        """ABSENT if it has none."""
        return c.find(self.table, int(point.role), np.uint64(point.high), np.uint64(point.low))

    def enrol(self, point: Point, slot: int) -> np.ndarray:
        """Watch a point from `slot` on, traffic or not. Gives its row if it is new."""
        cell = np.zeros(1, CELL)
        cell["tag"], cell["high"], cell["low"] = point.role, point.high, point.low
        spans = SlotSpans(np.array([slot]), np.array([0]), np.array([1]))
        return self.locate(cell, spans, np.ones(1, bool), np.empty(1, np.int32))[1]

    def locate(
        self, cells: np.ndarray, spans: SlotSpans, eligible: np.ndarray, cell_rows: np.ndarray
    ) -> tuple[int, np.ndarray]:
        """Set each cell's row, taking on eligible newcomers: how many slots are done, and the new rows.

        Room is only made before the first slot, so that no row changes hands within the slots done.
        """
        while True:
            tags = self.table.cells["tag"]
            free = np.concatenate(
                [np.flatnonzero(self.rows["tag"] == FREE), np.arange(len(self.rows), len(tags))]
            )
            room = self._max_points - int(np.count_nonzero(self.rows["tag"] >= TO_HOST))
            done, taken = _locate(
                self.table, self.life, cells, spans, eligible, free, max(room, 0), cell_rows
            )
            if done:
                return done, free[:taken]
            own = slice(spans.begins[0], spans.ends[0])
            waiting = own.start + np.flatnonzero(eligible[own] & (cell_rows[own] == ABSENT))
            automatic = waiting[cells["tag"][waiting] & ROLE_MASK >= TO_HOST]
            if len(automatic) > max(room, 0):
                eligible[automatic[self._make_room(c.take(cells, automatic), max(room, 0))]] = False
            else:
                self._resize(len(self.rows) + len(waiting))

    def rates(
        self,
        cells: np.ndarray,
        spans: SlotSpans,
        cell_rows: np.ndarray,
        slot_seconds: float,
        awake: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the rows that are `awake` or have traffic: those rows, their rates, and their sampling.

        Rates are [slot, row, metric] per second; or, with `slot_seconds` 0, the mean of each series' samples.
        """
        tags = self.rows["tag"]
        listed = (awake[: len(tags)] & (tags != FREE)) | ((tags != FREE) & (tags < TO_HOST))
        own = cell_rows[spans.begins[0] : spans.ends[-1]]
        listed[own[own >= 0]] = True
        rows = np.flatnonzero(listed)
        rates = np.zeros((len(spans.slots), len(rows), c.METRICS if slot_seconds else 1))
        sampling = np.zeros(rates.shape[:2], np.float32)
        life = self.life[: len(tags)]
        if slot_seconds:
            life["slots"] += len(spans.slots) - np.searchsorted(spans.slots, life["found"])
            if life["found"][rows].max(initial=spans.slots[0]) > spans.slots[0]:
                rates[spans.slots[:, None] < life["found"][rows]] = np.nan
        else:
            rates[:] = np.nan
        _fill(
            self.table, self.life, cells, spans, cell_rows, listed.cumsum() - 1, slot_seconds, rates, sampling
        )
        return rows, rates, sampling

    def automatic_points(self, slots: np.ndarray) -> np.ndarray:
        """How many there were in each slot of the latest block."""
        found = self.life["found"][: len(self.rows)][self.rows["tag"] >= TO_HOST]
        newcomers = np.sort(found[found > slots[0]])
        return len(found) - len(newcomers) + np.searchsorted(newcomers, slots, side="right")

    def begin_at(self, slot: int) -> None:
        """The input begins here, whenever the points that are already known were last seen."""
        self.life["found"] = self.life["last_seen"] = slot

    def sweep(self, slot: int, grid: Grid) -> None:
        """Retire the automatic points that have been idle for long."""
        life = self.life[: len(self.rows)]
        life["load"] *= _LOAD_DECAY
        longest = _LONGEST_IDLE_SECONDS / grid.slot_seconds
        patience = _IDLE_SLOTS + np.minimum(_IDLE_PER_ACTIVE * self.rows["weight"], longest)
        self.release(np.flatnonzero((self.rows["tag"] >= TO_HOST) & (slot - life["last_seen"] > patience)))

    def release(self, rows: np.ndarray) -> None:
        if len(rows):
            self.rows["tag"][rows], self.rows["low"][rows] = FREE, rows  # distinct keys keep probes short
            c.reindex(self.table)

    def snapshot(self) -> State:
        life = self.life[: len(self.rows)].copy()
        return {"rows": self.rows.copy(), "life": life, "evicted": self.evicted, "refused": self.refused}

    def restore(self, state: State) -> None:
        self.table, self.life = c.new_table(conform(state["rows"], c.CELL), 0), conform(state["life"], LIFE)
        self.evicted, self.refused = state["evicted"], state["refused"]
        self._resize(0)

    def _resize(self, capacity: int) -> None:
        self.table = c.new_table(self.rows, capacity)
        self.life = np.concatenate([self.life, np.zeros(len(self.table.cells) - len(self.life), LIFE)])

    def _make_room(self, newcomers: np.ndarray, room: int) -> np.ndarray:
        """Evict for the busiest newcomers, and give the positions of those left out."""
        busy = activity(newcomers)
        beyond = np.lexsort((newcomers["low"], newcomers["high"], newcomers["tag"], -busy))[room:]
        rows, load = self.rows, self.life["load"]
        beatable = _EVICTION_MARGIN * load[: len(rows)] < busy[beyond[0]]
        weak = np.flatnonzero(beatable & (rows["tag"] >= TO_HOST) & (rows["weight"] < _HISTORY_SLOTS))
        if len(weak) > len(beyond):
            weak = weak[load[weak] <= np.partition(load[weak], len(beyond))[len(beyond)]]
        weak = weak[np.lexsort((rows["low"][weak], rows["high"][weak], rows["tag"][weak], load[weak]))]
        pairs = min(len(weak), len(beyond))
        wins = int(np.count_nonzero(busy[beyond[:pairs]] > _EVICTION_MARGIN * load[weak[:pairs]]))
        self.release(weak[:wins])
        self.evicted += wins
        self.refused += len(beyond) - wins
        return beyond[wins:]


@kernel
def _locate(
    table: CellTable,
    life: np.ndarray,
    cells: np.ndarray,
    spans: SlotSpans,
    eligible: np.ndarray,
    free: np.ndarray,
    room: int,
    cell_rows: np.ndarray,
) -> tuple[int, int]:
    """Stops before the first slot whose newcomers do not all fit."""
    taken = 0
    for t in range(len(spans.slots)):
        newcomers = 0
        for k in range(spans.begins[t], spans.ends[t]):
            role = cells[k].tag & ROLE_MASK
            cell_rows[k] = c.find(table, role, cells[k].high, cells[k].low)
            if cell_rows[k] == ABSENT and eligible[k]:
                newcomers += 1
                room -= role >= TO_HOST
        if room < 0 or taken + newcomers > len(free):
            return t, taken
        for k in range(spans.begins[t], spans.ends[t] if newcomers else 0):
            if cell_rows[k] == ABSENT and eligible[k]:
                role, row = cells[k].tag & ROLE_MASK, free[taken]
                place = c.probe(table, role, cells[k].high, cells[k].low)
                c.put(table, place, row, role, cells[k].high, cells[k].low)
                life[row].found = life[row].last_seen = spans.slots[t]
                life[row].slots, life[row].load = 0, 0.0
                cell_rows[k] = row
                taken += 1
    return len(spans.slots), taken


@kernel
def _fill(
    table: CellTable,
    life: np.ndarray,
    cells: np.ndarray,
    spans: SlotSpans,
    cell_rows: np.ndarray,
    columns: np.ndarray,
    slot_seconds: float,
    rates: np.ndarray,
    sampling: np.ndarray,
) -> None:
    for t in range(len(spans.slots)):
        for k in range(spans.begins[t], spans.ends[t]):
            row, sums = cell_rows[k], cells[k].sums
            if row == ABSENT:
                continue
            sampling[t, columns[row]] = cells[k].sampling
            for metric in range(rates.shape[2]):
                rate = rates[t, columns[row], metric] = sums[metric] / (slot_seconds or cells[k].weight)
                table.cells[row].sums[metric] += rate
            table.cells[row].weight += 1
            life[row].slots += slot_seconds == 0
            life[row].last_seen = spans.slots[t]
            life[row].load = max(life[row].load, sums[PACKETS], sums[FLOWS], sums[BYTES] / _BYTES_PER_PACKET)
