"""Floods in slots still open. Sums only grow, so one that is far past its band now will be then too."""

from itertools import groupby

import numpy as np

from anomaly.alerts.evidence.plain_floods import FLOOD_METRICS, flood_part, is_plain_flood
from anomaly.alerts.finding import EarlyFinding, Finding
from anomaly.core.compiled import kernel
from anomaly.core.intrinsics import copy_record
from anomaly.core.state import State, conform
from anomaly.core.structs import copied
from anomaly.detect.alarms.overflow import sampled_limit
from anomaly.detect.alarms.record import BUILT_IN, LEARNED
from anomaly.detect.alarms.stated import Bound, stated_alarm
from anomaly.detect.plan import strictness
from anomaly.detect.settings import DetectSettings
from anomaly.rates.points.inside import InsideNetworks
from anomaly.rates.points.metrics import BYTES, CONNECTIONLESS, COUNTED, PACKETS
from anomaly.rates.points.point import Point, Role
from anomaly.rates.points.table import PointTable
from anomaly.rates.samples.ranks import CANDIDATE
from anomaly.rates.samples.selection import by_role, sample_records_of
from anomaly.rates.sums import cells as c
from anomaly.rates.sums.cells import ABSENT, CELL, ROLE_BITS, ROLE_MASK, CellTable
from anomaly.rates.sums.slots import Slots, concatenated, join_slots, no_slots
from anomaly.rates.sums.ticks import AGE_BITS, AGE_MASK, TICK_NS, first_open_tick
from anomaly.rates.time.grid import Grid
from anomaly.runtime.findings import strongest

_MARGIN = 2.0  # times the limit, which is some minutes old, and which the shared budget would raise
_EVIDENCE_TICKS = 10
_LEAST_CAPACITY = 1 << 12
# A point's sum in a slot that has passed its band, or doubled since it last did.
_CROSSING = np.dtype([("tick", "i8"), ("cell", CELL), ("row", "i8"), ("limits", "f8", len(COUNTED))])


class EarlySurges:
    def __init__(self, settings: DetectSettings, grid: Grid, lateness_ns: int) -> None:
        self._grid, self.lateness_ns = grid, lateness_ns
        self._least = np.full(len(COUNTED), COUNTED[CONNECTIONLESS].ample_excess * strictness(settings))
        self._least[BYTES] *= COUNTED[BYTES].per_packet
        self._least_established = COUNTED[PACKETS].established_excess * strictness(settings)
        self._waiting, self._judged_until = no_slots(), 0
        self._sums = c.new_table(np.zeros(0, CELL), _LEAST_CAPACITY)  # a cell's weight is what it last raised
        self._recent = np.zeros(0, CANDIDATE)
        self._bands, self._bands_slot = np.zeros((0, len(COUNTED), 2)), 0

    def add(self, ticks: Slots) -> None:
        self._waiting, self._judged_until = join_slots(self._unjudged(), ticks), 0

    def _unjudged(self) -> Slots:
        return self._waiting.split(self._judged_until)[1]

    def set_bands(self, bands: np.ndarray, slot: int) -> None:
        self._bands, self._bands_slot = bands, slot

    def step(self, until: int, points: PointTable, inside: InsideNetworks) -> list[EarlyFinding]:
        """Judge the ticks that end by the time that `until` is the first open slot. `after` is left 0."""
        cut = first_open_tick(self._grid.end_ns(until) + self.lateness_ns - 1)
        ticks = self._waiting.between(self._judged_until, cut)
        self._judged_until = max(self._judged_until, cut)
        return self._judge(ticks, points, inside) if len(ticks.cells) else []

    def _judge(self, ticks: Slots, points: PointTable, inside: InsideNetworks) -> list[EarlyFinding]:
        first_tick, last_tick = (ticks.cells["tag"][[0, -1]] >> ROLE_BITS + AGE_BITS).tolist()
        if self._sums.used[0] + len(ticks.cells) > len(self._sums.cells):
            held = c.filled(self._sums)
            held = c.take(held, held["tag"] >> ROLE_BITS >= self.first_open(first_tick))
            self._sums = c.new_table(held, max(2 * (len(held) + len(ticks.cells)), _LEAST_CAPACITY))
        crossings = np.empty(len(ticks.cells), _CROSSING)
        limits = self._least, self._least_established, self._bands, self._bands_slot
        count = _add_up(
            self._sums,
            ticks.cells,
            self._grid,
            self.lateness_ns,
            points.table,
            points.life,
            *limits,
            crossings,
        )
        crossings = crossings[:count]
        crossings = crossings[
            inside.holds(np.ascontiguousarray(crossings["cell"]))
            | (crossings["cell"]["tag"] & ROLE_MASK == c.TOTAL)
        ]
        evidence_from = (
            int(crossings["tick"][0]) if len(crossings) else last_tick
        ) - _EVIDENCE_TICKS << AGE_BITS
        recent = c.take(self._recent, self._recent["slot"] >= evidence_from)
        recent = concatenated((recent, by_role(ticks, ticks.candidate_bounds([evidence_from])[0])))
        kept_from = np.searchsorted(recent["slot"], last_tick - _EVIDENCE_TICKS << AGE_BITS)
        self._recent = copied(recent[kept_from:])
        found = []
        for tick, own in groupby(crossings, key=lambda crossing: int(crossing["tick"])):
            span = np.searchsorted(recent["slot"], [tick - _EVIDENCE_TICKS << AGE_BITS, tick + 1 << AGE_BITS])
            findings = filter(None, (self._finding(each, recent[slice(*span)]) for each in own))
            found += [EarlyFinding(0, (tick + 1) * TICK_NS, finding) for finding in strongest(findings)]
        return found

    def first_open(self, tick: int) -> int:
        return self._grid.slot_at((tick + 1) * TICK_NS - self.lateness_ns)

    def _finding(self, crossing: np.void, candidates: np.ndarray) -> Finding | None:
        grid, cell, row = self._grid, crossing["cell"], int(crossing["row"])
        slot, point = (
            int(cell["tag"]) >> ROLE_BITS,
            Point(Role(cell["tag"] & ROLE_MASK), int(cell["high"]), int(cell["low"])),
        )
        places = candidates["slot"]
        slots = (
            (((places >> AGE_BITS) + 1) * TICK_NS - 1 - grid.phase_ns) // grid.slot_ns
            + 1
            - (places & AGE_MASK)
        )
        rows = sample_records_of(point, c.take(candidates, slots == slot))
        rows["slot"] = slot
        elapsed_ns = (int(crossing["tick"]) + 1) * TICK_NS - grid.start_ns(slot)
        lower_bounds = cell["sums"] / grid.slot_seconds
        rates = lower_bounds * (grid.slot_ns / elapsed_ns if 2 * TICK_NS <= elapsed_ns < grid.slot_ns else 1)
        if not len(rows) or (row == ABSENT and not is_plain_flood(rows, rates[CONNECTIONLESS])):
            return None
        expected = self._bands[row, :, 0] ** 2 if row != ABSENT else np.zeros(len(COUNTED))
        metrics, rows = flood_part(point, rows) if row == ABSENT else (FLOOD_METRICS, rows)
        bounds = (Bound(k, np.nan_to_num(expected[k]), crossing["limits"][k]) for k in metrics)
        passed = [bound for bound in bounds if bound.is_passed_by(lower_bounds[bound.metric])]
        alarms = np.concatenate(
            [stated_alarm(slot, slot, each, rates[[each.metric]], grid.slot_seconds) for each in passed]
        )
        alarms["early"], alarms["origin"] = True, BUILT_IN if row == ABSENT else LEARNED
        return Finding(slot, point, alarms, rows, rows[:0])

    def snapshot(self) -> State:
        held = {
            "waiting": self._unjudged()._asdict(),
            "sums": c.filled(self._sums).copy(),
            "recent": self._recent,
        }
        return held | {"bands": [self._bands, self._bands_slot]}

    def restore(self, state: State) -> None:
        waiting = state["waiting"]
        self._waiting = Slots(conform(waiting["cells"], CELL), conform(waiting["candidates"], CANDIDATE))
        self._sums = c.new_table(conform(state["sums"], CELL), _LEAST_CAPACITY)
        self._recent = conform(state["recent"], CANDIDATE)
        if state["bands"][0].shape[1] == len(COUNTED):
            self.set_bands(*state["bands"])


@kernel
def _add_up(
    sums: CellTable,
    cells: np.ndarray,
    grid: Grid,
    lateness_ns: int,
    points: CellTable,
    life: np.ndarray,
    least: np.ndarray,
    least_established: float,
    bands: np.ndarray,
    bands_slot: int,
    crossings: np.ndarray,
) -> int:
    count, seconds = 0, grid.slot_ns / 1e9
    for k in range(len(cells)):
        cell, role, place = cells[k], cells[k].tag & ROLE_MASK, cells[k].tag >> ROLE_BITS
        end_ns = ((place >> AGE_BITS) + 1) * TICK_NS - grid.phase_ns
        slot = (end_ns - 1) // grid.slot_ns + 1 - (place & AGE_MASK)
        if role == c.LEDGER or slot < (end_ns - lateness_ns) // grid.slot_ns:
            continue
        total = sums.cells[c.find_or_add(sums, slot << ROLE_BITS | role, cell.high, cell.low)]
        raised = total.weight
        c.add_cell(total, cell)
        total.weight = raised
        flooding, packets = total.sums[CONNECTIONLESS] / seconds, total.sums[PACKETS] / seconds
        has_doubled = max(flooding, packets) * seconds >= 2 * raised
        if not has_doubled or (flooding <= least[CONNECTIONLESS] and packets <= least_established):
            continue
        crossing, row = crossings[count], c.find(points, role, cell.high, cell.low)
        if not (0 <= row < len(bands) and life[row].found <= bands_slot and bands[row, PACKETS, 0] >= 0):
            row = ABSENT
        for metric in range(len(least)):
            is_known = row != ABSENT and bands[row, metric, 0] >= 0
            expected, limit = (bands[row, metric, 0], bands[row, metric, 1]) if is_known else (0.0, 0.0)
            sample = total.sampling * least[metric] / least[PACKETS] / seconds
            limit = max(_MARGIN * limit, sampled_limit(sample))
            crossing.limits[metric] = max((expected + limit) ** 2, expected**2 + least[metric])
        established = row != ABSENT and packets > crossing.limits[PACKETS] + least_established
        if flooding > crossing.limits[CONNECTIONLESS] or established:
            total.weight = int(max(total.sums[PACKETS], total.sums[CONNECTIONLESS]))
            crossing.tick, crossing.row = place >> AGE_BITS, row
            copy_record(crossing.cell, total)
            count += 1
    return count
