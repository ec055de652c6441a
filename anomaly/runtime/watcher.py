"""The second stage: closed slots in, findings out."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from anomaly.alerts.finding import Finding
from anomaly.core.state import State
from anomaly.detect.alarms.record import ALARM
from anomaly.detect.alarms.registry import TESTS
from anomaly.detect.block import Block
from anomaly.detect.detector import Detector
from anomaly.rates.points.point import Point, Role
from anomaly.rates.points.selection import named_point
from anomaly.rates.points.table import IN_GAP, LEAST_ACTIVITY, PointTable, SlotSpans, activity
from anomaly.rates.samples.usual import UsualTraffic
from anomaly.rates.summary.talkers import Talkers
from anomaly.rates.summary.timeline import SERIES, RateTimeline
from anomaly.rates.sums.cells import NAMED, ROLE_MASK, TO_HOST, take
from anomaly.rates.sums.slots import Slots
from anomaly.rates.time.coverage import Coverage, Covered
from anomaly.rates.time.timing import Timing
from anomaly.runtime.findings import findings_in
from anomaly.runtime.profile import Profile

SWEEP_SLOTS = 64
_BLOCK_POINT_SLOTS = 1 << 17

ScoreListener = Callable[[Timing, Block, Any, PointTable], None]


class Watched(NamedTuple):
    """The arguments of `Tracker.step`."""

    slots: np.ndarray
    automatic_points: np.ndarray
    findings: list[Finding]


class Watcher:
    def __init__(
        self,
        profile: Profile,
        timing: Timing,
        series_labels: Mapping[tuple[int, int], str],
        owns: Callable[[Point], bool] = lambda point: True,
    ) -> None:
        """`owns` picks this watcher's named points when several share the work. All watch the total."""
        self.timing = timing
        self._counted = timing.kind != "samples"
        named = [named_point(point.name, point) for point in profile.points]
        self._fixed = [Point(Role.TOTAL), *filter(owns, named)]
        labels = {(p.high, p.low): p.label for p in named} if self._counted else series_labels
        self.coverage = Coverage(counted=self._counted, quota=profile.quota)
        self.point_table = PointTable(profile.max_points, labels)
        self.detector = Detector(profile.detect, timing.grid, timing.metrics)
        self.talkers = Talkers()
        self.timeline = RateTimeline()
        self.judged_from: int | None = None
        self.judged_slots = 0
        self.on_scores: ScoreListener | None = None
        self._tests = {name: test(profile, timing) for name, test in TESTS.items()}
        self._usual = UsualTraffic()
        self._slots_seen = 0
        self._enrol_fixed()

    def step(self, closed: Slots, until: int, unfinished: int | None = None) -> Iterator[Watched]:
        """`closed` holds all that is left of the slots before `until`; see `Coverage.step`."""
        covered = self.coverage.step(closed, until, unfinished)
        if not len(covered.slots):
            return
        cells = covered.data.cells
        spans = SlotSpans(
            covered.slots, *covered.data.cell_bounds(np.stack([covered.slots, covered.slots + 1]))
        )
        roles = cells["tag"] & ROLE_MASK
        eligible = (
            (roles >= TO_HOST) & (activity(cells) >= LEAST_ACTIVITY) if self._counted else roles == NAMED
        )
        self.talkers.add(cells, eligible)
        if self._slots_seen == 0:
            self.point_table.begin_at(int(covered.slots[0]))
        cell_rows = np.full(len(cells), IN_GAP, np.int32)
        start = 0
        while start < len(covered.slots):
            stop = start + self._block_length()
            done, new_rows = self.point_table.locate(cells, spans.part(start, stop), eligible, cell_rows)
            self._assign(new_rows)
            own = spans.part(start, start + done)
            yield self._watch(covered, own, covered.partial[start : start + done], cell_rows)
            start += done

    def learned(self) -> State:
        """What is worth carrying over to another input."""
        return {
            "points": self.point_table.snapshot(),
            "detector": self.detector.snapshot(),
            "usual": self._usual.snapshot(),
        }

    def adopt(self, learned: State) -> None:
        self._restore_learned(learned)
        self.detector.resume()
        self._usual.resume()
        self._enrol_fixed()

    def snapshot(self) -> State:
        return self.learned() | {
            "coverage": self.coverage.snapshot(),
            "tests": {name: test.snapshot() for name, test in self._tests.items()},
            "talkers": self.talkers.snapshot(),
            "timeline": self.timeline.snapshot(),
            "progress": [self._slots_seen, self.judged_from, self.judged_slots],
        }

    def restore(self, state: State) -> None:
        self._restore_learned(state)
        self.coverage.restore(state["coverage"])
        self.talkers.restore(state["talkers"])
        self.timeline.restore(state["timeline"])
        self._slots_seen, self.judged_from, self.judged_slots = state["progress"]
        self._enrol_fixed()
        for name, saved in state["tests"].items():
            self._tests[name].restore(saved)

    def _restore_learned(self, state: State) -> None:
        self.point_table.restore(state["points"])
        self.detector.restore(state["detector"])
        self._usual.restore(state["usual"])

    def _enrol_fixed(self) -> None:
        """Bring the rows into line with the profile, which may have changed since they were saved."""
        points = self.point_table
        if self._counted:
            gone = [row for row in points.fixed_rows() if points.point(row) not in self._fixed]
            points.release(np.array(gone, int))
            for point in self._fixed:
                self._assign(points.enrol(point, self.coverage.history.last or 0))
        for test in self._tests.values():
            test.assign(np.arange(len(points.rows)), points)

    def _assign(self, rows: np.ndarray) -> None:
        if not len(rows):
            return
        self.detector.assign(rows, self.point_table.rows["tag"][rows])
        if self._counted:
            self._usual.forget(rows)
        for test in self._tests.values():
            test.assign(rows, self.point_table)

    def _block_length(self) -> int:
        """Blocks end at each sweep, and are short while the verdict is pending so that its time is exact."""
        until_sweep = SWEEP_SLOTS - self._slots_seen % SWEEP_SLOTS
        pending = self.detector.learning_slots - self._slots_seen
        length = min(until_sweep, _BLOCK_POINT_SLOTS // max(len(self.point_table.rows), 1) + 1)
        return length if self.judged_from is not None else min(length, max(pending, 1))

    def _watch(
        self, covered: Covered, spans: SlotSpans, partial: np.ndarray, cell_rows: np.ndarray
    ) -> Watched:
        points, slots = self.point_table, spans.slots
        seconds = self.timing.grid.slot_seconds if self._counted else 0.0
        block = Block(slots, points.rates(covered.data.cells, spans, cell_rows, seconds), partial)
        deciding = 1 if self._counted else len(points.rows)  # hosts cannot be judged before the total
        if self.judged_from is None and not self.detector.learning()[:deciding].all():
            self.judged_from = int(slots[0])
        self.judged_slots += len(slots) * (self.judged_from is not None)

        alarms = self.detector.step(block, scores=self.on_scores is not None)
        if self.on_scores:
            self.on_scores(self.timing, block, self.detector.scores, points)
        for number, test in enumerate(self._tests.values(), 1):
            if len(more := test.step(block)):
                more["test"] = number
                alarms = np.concatenate([alarms, more], dtype=ALARM)
                alarms = take(alarms, np.lexsort([alarms[key] for key in ("kind", "metric", "row", "slot")]))
        usual = self._usual if self._counted else None
        findings = findings_in(alarms, slots, covered.data, cell_rows, points, usual)

        self.timeline.add(slots, block.rates[:, 0, :SERIES] if self._counted else block.rates[:, :SERIES, 0])
        watched = Watched(slots, points.automatic_points(slots), findings)
        self._slots_seen += len(slots)
        if self._slots_seen % SWEEP_SLOTS == 0:
            points.sweep(int(slots[-1]), self.timing.grid)
        return watched
