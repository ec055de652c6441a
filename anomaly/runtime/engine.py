"""The engine: records in, alerts out. The same one serves replay and stream.

    lanes + reducer  ->  watcher  ->  tracker
    (sums per slot)      (findings)   (alerts)

It runs on event time and never looks ahead, so batching does not change the alerts.
"""

from pathlib import Path

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError
from anomaly.core.state import State
from anomaly.core.units import SECOND_NS, format_duration
from anomaly.ingest.records import Batch
from anomaly.rates.clock import Reading
from anomaly.rates.lanes import Lanes
from anomaly.rates.slots import no_slots
from anomaly.rates.timing import Timing, choose_timing
from anomaly.runtime.overview import overview_of
from anomaly.runtime.profile import Profile
from anomaly.runtime.reference import Reference
from anomaly.runtime.stages import Stages, build_stages
from anomaly.runtime.watcher import ScoreListener


class Engine:
    """A stream of several partitions calls `lanes.expect` and `lanes.mark_idle`, then `advance`."""

    def __init__(self, profile: Profile, reference: Path | None = None) -> None:
        self.profile = profile
        self.lanes = Lanes()
        self.stages: Stages | None = None  # built from the first batch, which decides the slot
        self._reference = Reference(reference) if reference else None
        self.on_scores: ScoreListener | None = None  # set it before the first batch
        self.prompt = True  # False closes slots several at a time: the same alerts, later but for less work
        self._records = 0

    def feed(self, batch: Batch, lane: int = 0, reading: Reading | None = None) -> list[Alert]:
        """`reading` is the publisher's clock before this batch, if it sent one."""
        if not batch.rows.size:
            return []
        stages = self.stages or self._start(batch)
        stages.timing.check(batch)
        self._records += batch.rows.size
        stages.reducer.add(batch, self.lanes.advance(lane, batch, reading))
        return self.advance()

    def advance(self) -> list[Alert]:
        """Close the slots that every active lane has passed."""
        if not self.stages:
            return []
        reducer = self.stages.reducer
        until = reducer.due(self.lanes.watermark_ns)
        if until - reducer.closed_until < (1 if self.prompt else reducer.economical_slots):
            return []
        if self.lanes.settled:
            reducer.discard_wild(self.lanes.leading_ns)
        return _close(self.stages, until)

    def flush(self) -> list[Alert]:
        """The input has fallen silent: close the open slots. Alerts stay open, and input may resume."""
        if not self.stages:
            return []
        return self._flush(self.stages, self.stages.reducer.end(self.lanes.leading_ns))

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
        state = {"lanes": self.lanes.snapshot(), "records": self._records}
        if not self.stages:
            return state
        timing, reducer, watcher, tracker = self.stages
        stages = {"reducer": reducer.snapshot(), "watcher": watcher.snapshot(), "tracker": tracker.snapshot()}
        return state | stages | {"timing": list(timing)}

    def restore(self, state: State) -> None:
        """Points that the profile no longer has, or defines differently, are dropped; the rest carry on."""
        self.lanes.restore(state["lanes"])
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
        unfinished = stages.reducer.due(self.lanes.leading_ns)
        alerts = _close(stages, unfinished) + _close(stages, end, unfinished)
        for watched in stages.watcher.step(no_slots(), stages.reducer.closed_until, unfinished):
            alerts += stages.tracker.step(*watched)
        return alerts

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


def _close(stages: Stages, until: int, unfinished: int | None = None) -> list[Alert]:
    alerts: list[Alert] = []
    for closed in stages.reducer.close(until):
        for watched in stages.watcher.step(closed, stages.reducer.closed_until, unfinished):
            alerts += stages.tracker.step(*watched)
    return alerts
