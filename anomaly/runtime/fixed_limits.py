"""Holds the cells of fixed limits to those limits, from the first slot."""

from collections.abc import Callable

import numpy as np

from anomaly.alerts.finding import Finding
from anomaly.core.state import State
from anomaly.core.units import DAY_SECONDS, format_quantity
from anomaly.detect.alarms.record import DROP, FIXED_LIMIT, SURGE
from anomaly.detect.alarms.stated import Bound, StatedEpisodes
from anomaly.detect.plan import make_plans
from anomaly.detect.settings import PointSettings
from anomaly.rates.points.inside import InsideNetworks
from anomaly.rates.points.metrics import BY_NAME, COUNTED, RECORD_METRICS
from anomaly.rates.points.point import Point, Role
from anomaly.rates.samples.ranks import as_sample_records
from anomaly.rates.sums.cells import LIMIT, ROLE_BITS, ROLE_MASK, take
from anomaly.rates.sums.limits import LimitSide, sides_of
from anomaly.rates.sums.slots import Slots
from anomaly.rates.time.grid import Grid

_MOST_IN_ALARM = 256  # hosts or prefixes, for each limit and direction
_MOST_EXPECTED = 4096  # of those that `below` will miss
_FORGOTTEN_SECONDS = DAY_SECONDS
Address = tuple[int, int]


class FixedLimits:
    """With `each`, `below` applies to a host or prefix from when it has first reached that rate."""

    def __init__(self, settings: PointSettings, grid: Grid, owns: Callable[[Point], bool]) -> None:
        self._sides = [
            side for side in sides_of(settings.limits) if side.limit.each or owns(Point(Role.NAMED, side.key))
        ]
        hold = int(make_plans(settings.detect, grid, COUNTED)[0]["hold"])
        self._episodes: dict[int, StatedEpisodes[Address]] = {
            side.key: StatedEpisodes(FIXED_LIMIT, grid.slot_seconds, hold) for side in self._sides
        }
        self._expected: dict[int, dict[Address, int]] = {side.key: {} for side in self._sides}
        self._grid = grid

    def step(
        self, slots: np.ndarray, partial: np.ndarray, data: Slots, inside: InsideNetworks
    ) -> list[Finding]:
        if not self._sides:
            return []
        begin, end = data.cell_bounds([slots[0], slots[-1] + 1])
        counted = begin + np.flatnonzero(data.cells["tag"][begin:end] & ROLE_MASK == LIMIT)
        findings = []
        for side in self._sides:
            places = counted[data.cells["limit"][counted] == side.key]
            cells = take(data.cells, places)
            cells["high"] ^= np.uint64(side.key)
            if side.limit.each and not side.limit.cidr:
                ours = inside.holds(cells)
                places, cells = places[ours], take(cells, ours)
            bounds = np.searchsorted(cells["tag"] >> ROLE_BITS, np.stack([slots, slots + 1], axis=1)).tolist()
            for slot, is_partial, (first, last) in zip(slots.tolist(), partial.tolist(), bounds, strict=True):
                findings += self._judge(side, slot, is_partial, cells[first:last], places[first:last], data)
        return findings

    def _judge(
        self, side: LimitSide, slot: int, is_partial: bool, cells: np.ndarray, places: np.ndarray, data: Slots
    ) -> list[Finding]:
        episodes, expected, rates = (
            self._episodes[side.key],
            self._expected[side.key],
            cells["sums"] / self._grid.slot_seconds,
        )
        stated = ((side.limit.above, SURGE), (side.limit.below, DROP))
        bounds = [
            Bound(RECORD_METRICS.index(r.metric), r.per_second, r.per_second, kind) for r, kind in stated if r
        ]
        high = np.logical_or.reduce([rates[:, bound.metric] >= bound.limit for bound in bounds])
        if not (high.any() or episodes.on or side.limit.below):
            return []
        rows = {
            key: k for k, key in enumerate(zip(cells["high"].tolist(), cells["low"].tolist(), strict=True))
        }
        keys = {key for key, k in rows.items() if high[k]}
        if side.limit.below:
            expected |= {
                key: slot for key in sorted(keys) if key in expected or len(expected) < _MOST_EXPECTED
            }
            for key in [
                key
                for key, last in expected.items()
                if (slot - last) * self._grid.slot_seconds > _FORGOTTEN_SECONDS
            ]:
                del expected[key]
            keys |= expected.keys() if side.limit.each else {(0, 0)}
        findings, now = [], data.candidates[slice(*data.candidate_bounds([slot, slot + 1]))]
        for key in sorted(keys | episodes.on.keys()):
            own = rates[rows[key]] if key in rows else np.zeros(len(COUNTED))
            may_drop = not is_partial and (key in expected or not side.limit.each)
            passed = [b for b in bounds if b.is_passed_by(own[b.metric]) and (b.kind == SURGE or may_drop)]
            if key in episodes.on or (passed and len(episodes.on) < _MOST_IN_ALARM):
                records = as_sample_records(
                    take(now, now["cell"] == (places[rows[key]] if key in rows else -1))
                )
                alarms = episodes.step(key, slot, own, passed)
                name = _name_of(side)
                point = Point(side.role, *key) if side.limit.each else Point(Role.NAMED, side.key, 0, name)
                findings.append(Finding(slot, point, alarms, records, records[:0], name))
        return findings

    def snapshot(self) -> State:
        return {
            str(key): [
                episodes.snapshot(),
                [[*address, slot] for address, slot in self._expected[key].items()],
            ]
            for key, episodes in self._episodes.items()
        }

    def restore(self, state: State) -> None:
        for key, (episodes, expected) in state.items():
            if int(key) in self._episodes:
                self._episodes[int(key)].restore(episodes)
                self._expected[int(key)] = {(high, low): slot for high, low, slot in expected}


def _name_of(side: LimitSide) -> str:
    stated = (("above", side.limit.above), ("below", side.limit.below))
    words = [
        f"{word} {format_quantity(rate.per_second * BY_NAME[rate.metric].factor, BY_NAME[rate.metric].unit)}"
        for word, rate in stated
        if rate
    ]
    return side.limit.name or f"limit {' or '.join(words)}"
