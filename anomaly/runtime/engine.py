"""The engine: records in, alerts out. The same one serves replay and stream.

    partitions + reducer  ->  watcher  ->  tracker
    (sums per slot)      (findings)   (alerts)

It runs on event time and never looks ahead, so batching does not change the alerts.
"""

from collections.abc import Iterator
from pathlib import Path

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError
from anomaly.core.state import State
from anomaly.core.units import SECOND_NS, format_duration
from anomaly.ingest.records import Batch
from anomaly.rates.reducer import Reducer
from anomaly.rates.sums.slots import Slots, no_slots
from anomaly.rates.time.clock import ClockReading
from anomaly.rates.time.timing import Timing, choose_timing
from anomaly.rates.time.watermark import PartitionClocks
from anomaly.runtime.overview import overview_of
from anomaly.runtime.profile import Profile
from anomaly.runtime.reference import Reference
from anomaly.runtime.stages import Stages, build_stages
from anomaly.runtime.watcher import ScoreListener


class Engine:
    """A stream of several partitions calls `partitions.expect` and `partitions.mark_idle`, then `advance`."""

    def __init__(self, profile: Profile, reference: Path | None = None) -> None:
        self.profile = profile
        self.clocks = PartitionClocks()
        self.stages: Stages | None = None  # built from the first batch, which decides the slot
        self._reference = Reference(reference) if reference else None
        self.on_scores: ScoreListener | None = None  # set it before the first batch
        self._records = 0

    def feed(self, batch: Batch, partition: int = 0, reading: ClockReading | None = None) -> list[Alert]:
        """`reading` is the publisher's clock before this batch, if it sent one."""
        if not batch.rows.size:
            return []
        self.add(batch, partition, reading)
        return self.advance()

    def advance(self) -> list[Alert]:
        """Close and judge the slots that every active partition has passed."""
        return [alert for closed in self.close_due() for alert in self.judge(*closed)]

    def add(self, batch: Batch, partition: int = 0, reading: ClockReading | None = None) -> None:
        stages = self.stages or self._start(batch)
        stages.timing.check(batch)
        self._records += batch.rows.size
        stages.reducer.add(batch, self.clocks.advance(partition, batch, reading))

    def close_due(self, *, batched: bool = False) -> Iterator[tuple[Slots, int]]:
        """The arguments of `judge`. If `batched`, slots close several at a time: later, but for less work."""
        if not self.stages:
            return
        reducer = self.stages.reducer
        until = reducer.due(self.clocks.watermark_ns)
        if until - reducer.closed_until < (reducer.economical_slots if batched else 1):
            return
        if self.clocks.settled:
            reducer.discard_wild(self.clocks.leading_ns)
        yield from _closed(reducer, until)

    def judge(self, closed: Slots, until: int, unfinished: int | None = None) -> list[Alert]:
        """Touches nothing of `add` and `close_due`, so it may run in another thread."""
        assert self.stages
        _, _, watcher, tracker = self.stages
        return [
            alert for watched in watcher.step(closed, until, unfinished) for alert in tracker.step(*watched)
        ]

    def flush(self) -> list[Alert]:
        """The input has fallen silent: close the open slots. Alerts stay open, and input may resume."""
        if not self.stages:
            return []
        return self._flush(self.stages, self.stages.reducer.end(self.clocks.leading_ns))

    def finish(self) -> list[Alert]:
        """The end of the input: close every slot and every alert."""
        if not self.stages:
            return []
        return self._flush(self.stages, self.stages.reducer.end()) + self.stages.tracker.finish()

    def overview(self) -> Overview:
        """`inputs` and `captures` are left empty, for whoever reads the input to fill in."""
        return overview_of(self.profile, self.stages, self._records)

    def learned(self) -> State:
        """The content of a reference file."""
        assert self.stages, "nothing was fed"
        timing, reducer, watcher, tracker = self.stages
        return {
            "timing": list(timing),
            "series": reducer.series.snapshot(),
            "watcher": watcher.learned(),
            "budget": tracker.budget.snapshot(),
        }

    def snapshot(self) -> State:
        state = {"lanes": self.clocks.snapshot(), "records": self._records}
        if not self.stages:
            return state
        timing, reducer, watcher, tracker = self.stages
        stages = {"reducer": reducer.snapshot(), "watcher": watcher.snapshot(), "tracker": tracker.snapshot()}
        return state | stages | {"timing": list(timing)}

    def restore(self, state: State) -> None:
        """Points that the profile no longer has, or defines differently, are dropped; the rest carry on."""
        self.clocks.restore(state["lanes"])
        self._records = state["records"]
        if "timing" not in state:
            return
        timing = Timing(*state["timing"])
        if self.profile.slot and round(self.profile.slot * SECOND_NS) != timing.slot_ns:
            saved, wanted = format_duration(timing.grid.slot_seconds), format_duration(self.profile.slot)
            raise AnomalyError(
                f"the saved state has slots of {saved}, not {wanted}; start a new state folder"
            )
        self.stages = build_stages(self.profile, timing, self.on_scores)
        self.stages.reducer.restore(state["reducer"])
        self.stages.watcher.restore(state["watcher"])
        self.stages.tracker.restore(state["tracker"])

    def _flush(self, stages: Stages, end: int) -> list[Alert]:
        unfinished = stages.reducer.due(self.clocks.leading_ns)
        alerts: list[Alert] = []
        for until, early in ((unfinished, None), (end, unfinished)):
            for closed in _closed(stages.reducer, until):
                alerts += self.judge(*closed, early)
        return alerts + self.judge(no_slots(), stages.reducer.closed_until, unfinished)

    def _start(self, batch: Batch) -> Stages:
        reference, self._reference = self._reference, None
        timing = (
            reference.timing_for(batch, self.profile) if reference else choose_timing(batch, self.profile)
        )
        self.stages = build_stages(self.profile, timing, self.on_scores)
        if reference:
            self.stages.reducer.series.restore(reference.learned["series"])
            self.stages.watcher.adopt(reference.learned["watcher"])
            self.stages.tracker.budget.restore(reference.learned["budget"])
        return self.stages


def _closed(reducer: Reducer, until: int) -> Iterator[tuple[Slots, int]]:
    for slots in reducer.close(until):
        yield slots, reducer.closed_until
