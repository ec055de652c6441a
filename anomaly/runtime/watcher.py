"""The second stage: closed slots in, findings out."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from anomaly.alerts.finding import EarlyFinding, Finding, SideFindings
from anomaly.core.state import State, conform
from anomaly.core.structs import copied
from anomaly.detect.alarms.record import ALARM
from anomaly.detect.alarms.registry import TESTS
from anomaly.detect.behaviour.monitor import NO_ACTIVITIES, NO_SENDERS, BehaviourMonitor
from anomaly.detect.block import Block
from anomaly.detect.detector import Detector
from anomaly.rates.points.inside import InsideNetworks
from anomaly.rates.points.point import Point, Role
from anomaly.rates.points.selection import named_point
from anomaly.rates.points.table import IN_GAP, LEAST_ACTIVITY, PointTable, SlotSpans, activity
from anomaly.rates.samples.ranks import as_sample_records
from anomaly.rates.samples.usual import UsualTraffic
from anomaly.rates.summary.talkers import Talkers
from anomaly.rates.summary.timeline import SERIES, RateTimeline
from anomaly.rates.sums.cells import LIMIT, NAMED, ROLE_MASK, TO_HOST, TOTAL, take
from anomaly.rates.sums.conversations import CONVERSATION, MOST_IN_A_SLOT, NO_CONVERSATIONS
from anomaly.rates.sums.open_slots import END_OF_TIME
from anomaly.rates.sums.slots import Slots, concatenated, places_in
from anomaly.rates.sums.ticks import LONGEST_PLAIN_WAIT_NS, TICK_NS
from anomaly.rates.time.coverage import Coverage, Covered
from anomaly.rates.time.timing import Timing
from anomaly.runtime.closing import Closed
from anomaly.runtime.early import EarlySurges
from anomaly.runtime.findings import findings_in, strongest
from anomaly.runtime.first_slots import FirstSlots
from anomaly.runtime.fixed_limits import FixedLimits
from anomaly.runtime.profile import Profile

SWEEP_SLOTS = 64
_LATER_SWEEP_SLOTS = 256  # once limits move slowly; every block has a fixed cost
_SETTLING_SLOTS = 128  # in which the levels follow a new exclusion
_BLOCK_POINT_SLOTS = 1 << 17

ScoreListener = Callable[[Timing, Block, Any, PointTable], None]


class Watched(NamedTuple):
    """The arguments of `Tracker.step`."""

    slots: np.ndarray
    automatic_points: np.ndarray
    findings: list[Finding]
    side: SideFindings = SideFindings()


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
        self._budgets = {point.name: point.false_alarms for point in profile.points if point.false_alarms}
        self.detector = Detector(
            profile.detect,
            timing.grid,
            timing.metrics,
            hides_transfers=self._counted and profile.alerts.transfers != "all",
            other_budgets=list(self._budgets.values()),
        )
        self.inside = InsideNetworks(profile.alerts.inside or None)
        self.behaviour = BehaviourMonitor(profile.detect, timing.grid)
        self.thinned_slots = 0  # that had more conversations than are judged
        lateness_ns = timing.lateness_ns(profile)
        self._has_ticks = self._counted and lateness_ns > LONGEST_PLAIN_WAIT_NS
        self.early = EarlySurges(profile.detect, timing.grid, lateness_ns)
        self._first_slots = FirstSlots(profile.detect, timing.grid)
        self._limits = FixedLimits(profile, timing.grid, owns)
        self._conversations = NO_CONVERSATIONS  # of slots that the coverage has yet to decide
        self._told_inside: list[str] | None = None
        self.talkers = Talkers()
        self.timeline = RateTimeline()
        self.judged_from: int | None = None
        self.judged_slots = 0
        self.on_scores: ScoreListener | None = None
        self.on_sweep: Callable[[Watcher, int], None] | None = None  # is given the slot
        self._tests = {name: test(profile, timing) for name, test in TESTS.items()}
        self._usual = UsualTraffic()
        self._slots_seen = 0
        self._excluded = sorted(selector.model_dump_json() for selector in profile.exclude)
        self._enrol_fixed()

    def step(self, closed: Closed) -> Iterator[Watched]:
        before = self.coverage.history.last
        covered = self.coverage.step(closed.sums, closed.until, closed.unfinished)
        self._conversations = concatenated((self._conversations, closed.conversations))
        if len(closed.ticks.cells):
            self.early.add(closed.ticks)
        if len(covered.slots):
            yield from self._watch_blocks(covered, before)
        # What has come since the last slot that could be judged.
        early = self._early_findings(closed.until, covered, len(covered.slots), before)
        is_flush = closed.unfinished is not None
        activities = self._behaviours(closed.until)[0] if is_flush else NO_ACTIVITIES
        if early or len(activities):
            yield Watched(covered.slots[:0], covered.slots[:0], [], SideFindings(early, activities))

    def _watch_blocks(self, covered: Covered, before: int | None) -> Iterator[Watched]:
        cells, points = covered.data.cells, self.point_table
        spans = SlotSpans(
            covered.slots, *covered.data.cell_bounds(np.stack([covered.slots, covered.slots + 1]))
        )
        roles = cells["tag"] & ROLE_MASK
        active = (roles >= TO_HOST) & (roles != LIMIT) & (activity(cells) >= LEAST_ACTIVITY)
        self.talkers.add(cells, active)
        if self._slots_seen == 0:
            points.begin_at(int(covered.slots[0]))
            self.behaviour.resume(int(covered.slots[0]))
        eligible = active & self.inside.holds(cells) if self._counted else roles == NAMED
        cell_rows = np.full(len(cells), IN_GAP, np.int32)
        start = 0
        while start < len(covered.slots):
            early = self._early_findings(int(covered.decided[start]) - 1, covered, start, before)
            if self._counted and self.inside.is_due(self._slots_seen):
                self._note_pairs(covered.data, covered.slots[start : start + 1])
                self.inside.review(self._slots_seen)
                eligible = active & self.inside.holds(cells)
            stop = start + self._block_length()
            done, new_rows = points.locate(cells, spans.part(start, stop), eligible, cell_rows)
            self._assign(new_rows)
            stop = start + done
            early += self._early_findings(int(covered.decided[stop - 1]) - 1, covered, stop, before)
            watched = self._watch(covered, spans.part(start, stop), covered.partial[start:stop], cell_rows)
            yield watched._replace(side=watched.side._replace(early=early))
            start = stop

    def _early_findings(
        self, until: int, covered: Covered, count: int, before: int | None
    ) -> list[EarlyFinding]:
        """Each is placed among the first `count` slots as it would be if they were closed one at a time."""
        found = self.early.step(until, self.point_table, self.inside) if self._has_ticks else []
        judged = [-1 if before is None else before, *covered.slots[:count].tolist()] if found else []
        first_open = [self.early.first_open(each.time_ns // TICK_NS - 1) for each in found]
        places = np.searchsorted(covered.decided[:count], first_open, "right")
        return [each._replace(after=judged[place]) for each, place in zip(found, places, strict=True)]

    def _note_pairs(self, data: Slots, slots: np.ndarray) -> None:
        if len(slots):
            candidates = data.candidates[slice(*data.candidate_bounds([slots[0], slots[-1] + 1]))]
            own = (data.cells["tag"][candidates["cell"]] & ROLE_MASK == TOTAL) & np.isin(
                candidates["slot"], slots
            )
            self.inside.note(as_sample_records(take(candidates, own)))

    def _behaviours(self, until: int) -> tuple[np.ndarray, np.ndarray]:
        count = places_in(self._conversations["slot"], np.array([until]))[0]
        due, self._conversations = self._conversations[:count], self._conversations[count:]
        if count >= MOST_IN_A_SLOT:
            slots = due["slot"]
            self.thinned_slots += int(
                (slots[MOST_IN_A_SLOT - 1 :] == slots[: count - MOST_IN_A_SLOT + 1]).sum()
            )
        return self.behaviour.step(due, self.inside.table) if count else (NO_ACTIVITIES, NO_SENDERS)

    def learned(self) -> State:
        """What is worth carrying over to another input."""
        return {
            "points": self.point_table.snapshot(),
            "detector": self.detector.snapshot(),
            "usual": self._usual.snapshot(),
            "inside": self.inside.snapshot(),
            "behaviour": self.behaviour.snapshot(),
        }

    def adopt(self, learned: State) -> None:
        self._restore_learned(learned)
        self.detector.resume()
        self._usual.resume()
        self.early.set_bands(self.detector.bands(0) if self._counted else np.zeros((0, 0, 2)), END_OF_TIME)
        self._enrol_fixed()

    def snapshot(self) -> State:
        return self.learned() | {
            "coverage": self.coverage.snapshot(),
            "tests": {name: test.snapshot() for name, test in self._tests.items()},
            "talkers": self.talkers.snapshot(),
            "timeline": self.timeline.snapshot(),
            "early": self.early.snapshot(),
            "first_slots": self._first_slots.episodes.snapshot(),
            "limits": self._limits.snapshot(),
            "excluded": [self._excluded, self.detector.may_fall_until],
            "conversations": [copied(self._conversations), self.thinned_slots],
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
        if "early" in state:
            self.early.restore(state["early"])
            self._first_slots.episodes.restore(state["first_slots"])
            self._limits.restore(state["limits"])
            conversations, self.thinned_slots = state["conversations"]
            self._conversations = conform(conversations, CONVERSATION)
        excluded, self.detector.may_fall_until = state.get("excluded", (self._excluded, 0))
        if not set(self._excluded) <= set(excluded):
            open_slots = self.early.lateness_ns // self.timing.slot_ns
            self.detector.may_fall_until = (self.coverage.history.last or 0) + open_slots + _SETTLING_SLOTS
            self.behaviour.forget_servers()

    def _restore_learned(self, state: State) -> None:
        self.point_table.restore(state["points"])
        self.detector.restore(state["detector"])
        self._usual.restore(state["usual"])
        if "inside" in state:
            self.inside.restore(state["inside"])
            self.behaviour.restore(state["behaviour"])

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
        self._set_budgets(points.fixed_rows())

    def _set_budgets(self, rows: np.ndarray) -> None:
        for row in rows[self.point_table.rows["tag"][rows] == NAMED] if self._budgets else ():
            if false_alarms := self._budgets.get(self.point_table.point(row).name):
                self.detector.set_budget(row, false_alarms)

    def _assign(self, rows: np.ndarray) -> None:
        if not len(rows):
            return
        self.detector.assign(rows, self.point_table.rows["tag"][rows])
        if self._counted:
            self._usual.forget(rows)
        for test in self._tests.values():
            test.assign(rows, self.point_table)
        self._set_budgets(rows)

    def _block_length(self) -> int:
        """Blocks end at each sweep, and are short while the verdict is pending so that its time is exact."""
        if self._needs_built_in_reference():
            return 1
        until_sweep = self._sweep_slots - self._slots_seen % self._sweep_slots
        pending = self.detector.learning_slots - self._slots_seen
        awake = max(int(np.count_nonzero(self.detector.awake)), 1)
        length = min(until_sweep, _BLOCK_POINT_SLOTS // awake + 1)
        if self._counted and self._slots_seen < SWEEP_SLOTS:  # the inside is reviewed at each power of two
            length = min(length, (1 << self._slots_seen.bit_length()) - self._slots_seen)
        return length if self.judged_from is not None else min(length, max(pending, 1))

    @property
    def _sweep_slots(self) -> int:
        return SWEEP_SLOTS if self._slots_seen < 4 * _LATER_SWEEP_SLOTS else _LATER_SWEEP_SLOTS

    def _needs_built_in_reference(self) -> bool:
        return self._counted and (
            bool(self._first_slots.episodes.on) or not self.detector.has_learned_total()
        )

    def _watch(
        self, covered: Covered, spans: SlotSpans, partial: np.ndarray, cell_rows: np.ndarray
    ) -> Watched:
        points, slots = self.point_table, spans.slots
        seconds = self.timing.grid.slot_seconds if self._counted else 0.0
        rows, rates, sampling = points.rates(
            covered.data.cells, spans, cell_rows, seconds, self.detector.awake
        )
        block, stated = Block(slots, rates, partial, rows, sampling), []
        self.timeline.add(slots, rates[:, 0, :SERIES] if self._counted else rates[:, :SERIES, 0])
        alarms_of_tests = [test.step(block) for test in self._tests.values()]
        if self._counted:
            stated = self._limits.step(slots, partial, covered.data, self.inside)
        if self._needs_built_in_reference():
            stated += self._first_slots.step(
                block, covered.data, points, not self.detector.has_learned_total()
            )
        deciding = 1 if self._counted else len(points.rows)  # hosts cannot be judged before the total
        if self.judged_from is None and not self.detector.learning()[:deciding].all():
            self.judged_from = int(slots[0])
        self.judged_slots += len(slots) * (self.judged_from is not None)

        alarms = self.detector.step(block, scores=self.on_scores is not None)
        if self.on_scores:
            self.on_scores(self.timing, block, self.detector.scores, points)
        for number, more in enumerate(alarms_of_tests, 1):
            if len(more):
                more["test"] = number
                alarms = np.concatenate([alarms, more], dtype=ALARM)
                alarms = take(alarms, np.lexsort([alarms[key] for key in ("kind", "metric", "row", "slot")]))
        usual = self._usual if self._counted else None
        findings = findings_in(alarms, slots, covered.data, cell_rows, points, usual)

        if stated:
            findings = strongest(findings + stated)
        watched = Watched(slots, points.automatic_points(slots), findings, self._side(covered.data, slots))
        self._slots_seen += len(slots)
        if self._slots_seen % self._sweep_slots == 0:
            points.sweep(int(slots[-1]), self.timing.grid)
            if self.on_sweep and self._counted:
                self.on_sweep(self, int(slots[-1]))
            if self._has_ticks:
                self.early.set_bands(self.detector.bands(int(slots[-1])), int(slots[-1]))
        return watched

    def _side(self, data: Slots, slots: np.ndarray) -> SideFindings:
        if not self._counted:
            return SideFindings()
        if self.inside.wants_records(self._slots_seen + len(slots) - 1):
            self._note_pairs(data, slots[int(self.inside.is_due(self._slots_seen)) :])
        told = []
        if self._told_inside is None or self.inside.is_due(self._slots_seen):
            self._told_inside = [str(net) for net in self.inside.networks]
            told = [(int(slots[0]), self._told_inside)]
        return SideFindings((), *self._behaviours(int(slots[-1]) + 1), told)
