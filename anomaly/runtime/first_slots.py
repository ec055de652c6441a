"""Floods in the first slots, judged by a built-in reference of next to nothing, and never learned."""

import numpy as np

from anomaly.alerts.evidence.plain_floods import LEAST_RATE, flood_part, is_plain_flood
from anomaly.alerts.finding import Finding
from anomaly.detect.alarms.overflow import sampled_limit
from anomaly.detect.alarms.record import BUILT_IN
from anomaly.detect.alarms.stated import Bound, StatedEpisodes
from anomaly.detect.block import Block
from anomaly.detect.plan import make_plans, strictness
from anomaly.detect.settings import DetectSettings
from anomaly.rates.points.metrics import CONNECTIONLESS, COUNTED
from anomaly.rates.points.point import Point, Role
from anomaly.rates.points.table import PointTable
from anomaly.rates.samples.selection import by_role, sample_records_of
from anomaly.rates.sums.cells import ABSENT
from anomaly.rates.sums.slots import Slots
from anomaly.rates.time.grid import Grid

_MOST_CHECKED = 512  # points in a slot


class FirstSlots:
    def __init__(self, settings: DetectSettings, grid: Grid) -> None:
        plan = make_plans(settings, grid, COUNTED)[0]
        self.episodes: StatedEpisodes[tuple] = StatedEpisodes(BUILT_IN, grid.slot_seconds, int(plan["hold"]))
        self._least, self._accept = LEAST_RATE * strictness(settings), int(plan["accept"])
        self._bounds = [Bound(k, 0.0, self._least * metric.per_packet) for k, metric in enumerate(COUNTED)]
        self._slot_seconds = grid.slot_seconds

    def step(self, block: Block, data: Slots, points: PointTable, is_learning: bool) -> list[Finding]:
        """Of a block of one slot. The rates of flooded points are blanked, as in a gap."""
        assert block.rows is not None and block.sampling is not None
        slot, rates = int(block.slots[0]), block.rates[0]
        flooding = np.nan_to_num(rates[:, CONNECTIONLESS])
        over = flooding > np.maximum(
            self._least, sampled_limit(1.0) ** 2 * block.sampling[0] / self._slot_seconds
        )
        keys = {
            (int(p.role), p.high, p.low) for p in map(points.point, block.rows[over & is_learning].tolist())
        }
        keys = {key for key in keys if key[0] != Role.NAMED} | self.episodes.on.keys()
        if not keys:
            return []
        candidates, findings = by_role(data, *data.candidate_bounds([slot, slot + 1])), []
        columns = {row: column for column, row in enumerate(block.rows.tolist())} | {ABSENT: -1}
        for key in sorted(keys, key=lambda key: (key not in self.episodes.on, key))[:_MOST_CHECKED]:
            point = Point(Role(key[0]), *key[1:])
            column, episode = columns.get(points.row_of(point), -1), self.episodes.on.get(key)
            own = np.nan_to_num(rates[column]) if column >= 0 else np.zeros(len(COUNTED))
            rows, is_over = sample_records_of(point, candidates), column >= 0 and over[column]
            is_accepted = episode and slot - episode.onset >= self._accept
            is_flood = is_over and not is_accepted and len(rows) and is_plain_flood(rows, own[CONNECTIONLESS])
            if not (is_flood or episode):
                continue
            metrics, rows = flood_part(point, rows) if is_flood else ((), rows)
            passed = [self._bounds[k] for k in metrics if self._bounds[k].is_passed_by(own[k])]
            alarms = self.episodes.step(key, slot, own, passed)
            findings.append(Finding(slot, point, alarms, rows, rows[:0]))
            if is_over and not is_accepted:
                rates[column] = np.nan
        return findings
