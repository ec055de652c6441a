"""The engine: records in, alerts out. The same one serves replay and stream.

    watermark + reducer  ->  watcher  ->  tracker
    (sums per slot)          (findings)   (alerts)

It runs on event time and never looks ahead, so batching does not change the alerts.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError
from anomaly.core.state import State
from anomaly.core.units import SECOND_NS, format_duration
from anomaly.ingest.records import Batch
from anomaly.rates.time.timing import FLOW_LATENESS_NS, Timing, choose_timing
from anomaly.rates.time.watermark import Watermark
from anomaly.runtime.closing import Closed, close_due, flush
from anomaly.runtime.kept_thresholds import threshold_keeper
from anomaly.runtime.overview import overview_of
from anomaly.runtime.profile import Profile
from anomaly.runtime.reference import Reference
from anomaly.runtime.stages import Stages, build_stages, wait_for_flows
from anomaly.runtime.watcher import ScoreListener

if TYPE_CHECKING:
    from anomaly.history.recorder import Recorder


class Engine:
    """A stream of several partitions declares them to `watermark`, and then calls `advance`."""

    def __init__(self, profile: Profile, reference: Path | None = None) -> None:
        self.profile = profile
        self.watermark = Watermark()
        self.stages: Stages | None = None  # built from the first batch, which decides the slot
        self._reference = Reference(reference) if reference else None
        self.on_scores: ScoreListener | None = None  # set it before the first batch
        self.recorder: Recorder | None = None  # likewise; it is given the hosts' thresholds
        self._records = 0
        self._lateness_ns = 0  # as the stream's delays ask, where the profile leaves it open

    @property
    def lateness_ns(self) -> int:
        return self.stages.reducer.lateness_ns if self.stages else self._lateness_ns or FLOW_LATENESS_NS

    def shared_bar(self) -> float:
        """The score that a host's or a prefix's alarm needs just now."""
        return self.stages.tracker.budget.bar() if self.stages else 1.0

    def set_lateness(self, lateness_ns: int) -> None:
        self._lateness_ns = lateness_ns
        if self.stages:
            wait_for_flows(lateness_ns, self.profile, self.stages.watcher, self.stages.reducer)

    def rewind(self) -> list[Alert]:
        """Close every alert and forget the time, but keep what was learned."""
        self.watermark = Watermark()
        if not (before := self.stages):
            return []
        alerts = before.tracker.finish()
        _, reducer, _, tracker = self._build(before.timing, self.learned())
        reducer.dropped = before.reducer.dropped
        tracker.add_counts(before.tracker.counts)
        return alerts

    def feed(
        self, batch: Batch, partition: int = 0, reading: Sequence[int] | None = None, *, batched: bool = False
    ) -> list[Alert]:
        """`reading` is the publisher's clock before this batch, if it sent one."""
        self.add(batch, partition, reading)
        return self.advance(batched=batched)

    def advance(self, *, batched: bool = False) -> list[Alert]:
        """Close and judge the slots that every active partition has passed."""
        return [alert for closed in self.close_due(batched=batched) for alert in self.judge(closed)]

    def add(self, batch: Batch, partition: int = 0, reading: Sequence[int] | None = None) -> None:
        if not batch.rows.size and not (batch.incomplete and self.stages):
            self.watermark.observe(partition, batch, reading)
            return
        stages = self.stages or self._start(batch)
        stages.timing.check(batch)
        self._records += batch.rows.size
        stages.reducer.add(batch, self.watermark.observe(partition, batch, reading))

    def close_due(self, *, batched: bool = False) -> Iterator[Closed]:
        """For `judge`. If `batched`, slots close several at a time: later, but for less work."""
        if self.stages:
            reducer = self.stages.reducer
            least_slots = reducer.economical_slots if batched else 0
            yield from close_due(self.watermark, reducer, reducer.close, least_slots)

    def judge(self, closed: Closed) -> list[Alert]:
        """Touches nothing of `add` and `close_due`, so it may run in another thread."""
        assert self.stages
        _, _, watcher, tracker = self.stages
        return [alert for watched in watcher.step(closed) for alert in tracker.step(*watched)]

    def flush(self, *, final: bool = False) -> list[Alert]:
        """Close the open slots, as when the input falls silent. If `final`, close every alert too."""
        if not self.stages:
            return []
        _, reducer, _, tracker = self.stages
        parts = flush(self.watermark, [reducer], reducer.close, final)
        alerts = [alert for closed in parts for alert in self.judge(closed)]
        return alerts + tracker.finish() if final else alerts

    def finish(self) -> list[Alert]:
        return self.flush(final=True)

    def overview(self) -> Overview:
        """`inputs` and `captures` are left empty, for whoever reads the input to fill in."""
        return overview_of(self.profile, self.stages, self._records)

    def with_silenced(self, overview: Overview) -> Overview:
        """For the store: the silenced alerts that have ended since the last call."""
        silenced = self.stages.tracker.take_silenced() if self.stages else []
        return {**overview, "silenced": silenced} if silenced else overview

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
        state = {
            "watermark": self.watermark.snapshot(),
            "records": self._records,
            "lateness_ns": self._lateness_ns,
        }
        if not self.stages:
            return state
        timing, reducer, watcher, tracker = self.stages
        stages = {"reducer": reducer.snapshot(), "watcher": watcher.snapshot(), "tracker": tracker.snapshot()}
        return state | stages | {"timing": list(timing)}

    def restore(self, state: State) -> None:
        """Points that the profile no longer has, or defines differently, are dropped; the rest carry on."""
        self.watermark.restore(state["watermark"])
        self._records, self._lateness_ns = state["records"], state.get("lateness_ns", 0)
        if "timing" not in state:
            return
        timing = Timing(*state["timing"])
        if self.profile.slot and round(self.profile.slot * SECOND_NS) != timing.slot_ns:
            saved, wanted = format_duration(timing.grid.slot_seconds), format_duration(self.profile.slot)
            raise AnomalyError(
                f"the saved state has slots of {saved}, not {wanted}; start a new state folder"
            )
        _, reducer, watcher, tracker = self._build(timing, None)
        reducer.restore(state["reducer"])
        watcher.restore(state["watcher"])
        tracker.restore(state["tracker"])

    def _start(self, batch: Batch) -> Stages:
        reference, self._reference = self._reference, None
        timing = (
            reference.timing_for(batch, self.profile) if reference else choose_timing(batch, self.profile)
        )
        return self._build(timing, reference.learned if reference else None)

    def _build(self, timing: Timing, learned: State | None) -> Stages:
        self.stages = build_stages(self.profile, timing, self.on_scores)
        self.set_lateness(self._lateness_ns)
        if self.recorder:
            self.stages.watcher.on_sweep = threshold_keeper(self.recorder, self.shared_bar)
        if learned:
            self.stages.reducer.series.restore(learned["series"])
            self.stages.watcher.adopt(learned["watcher"])
            self.stages.tracker.budget.restore(learned["budget"])
        return self.stages
