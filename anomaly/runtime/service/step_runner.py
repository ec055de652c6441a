"""Applies steps to the engine, both live and when the journal is replayed."""

from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from anomaly.alerts.message import Alert
from anomaly.core.state import State
from anomaly.ingest.topics.message import no_rows
from anomaly.rates.time.clock import ClockReading
from anomaly.runtime.engine import Engine
from anomaly.runtime.profile import Profile
from anomaly.runtime.service.step import Step


def profile_state(profile: Profile) -> State:
    return profile.model_dump(mode="json", exclude_unset=True)


class StepRunner:
    def __init__(self, profile: Profile, reference: Path | None = None) -> None:
        self.engine = Engine(profile, reference)
        self.position: State | None = None  # of the source, as the steps so far have it
        self._current, self._reference = profile, reference
        self._idle: set[int] = set()

    def apply(self, step: Step) -> list[Alert]:
        if step.profile is not None and (profile := self._profile(step.profile)) != self.engine.profile:
            self._rebuild(profile, self.engine.snapshot())
        if step.position is not None:
            self.position = step.position
        engine = self.engine
        alerts = self._set_partitions(step)
        for partition, (batch, clock, _) in step.arrivals:
            reading = ClockReading(*clock) if clock else None
            if batch.rows.size:
                alerts += engine.feed(batch, partition, reading)
            else:
                engine.clocks.advance(partition, batch, reading)
                alerts += engine.advance()
            self._idle.discard(partition)
        # Not engine.finish(): that would also close the slot of any wild timestamp, and with it the future.
        if step.then != "go on":
            alerts += engine.flush()
        if step.then == "finish" and engine.stages:
            alerts += engine.stages.tracker.finish()
        return alerts

    def snapshot(self) -> State:
        return {
            "engine": self.engine.snapshot(),
            "profile": profile_state(self.engine.profile),
            "idle": sorted(self._idle),
            "position": self.position,
        }

    def restore(self, state: State) -> None:
        """Under the saved profile, since the steps that follow were first made under it."""
        self._idle, self.position = set(state["idle"]), state["position"]
        self._rebuild(self._profile(state["profile"]), state["engine"])

    def _rebuild(self, profile: Profile, state: State) -> None:
        engine = Engine(profile, self._reference)
        engine.restore(state)
        for partition in self._idle:
            engine.clocks.mark_idle(partition)
        self.engine = engine

    def _profile(self, saved: State) -> Profile:
        if saved != profile_state(self._current):
            with suppress(ValidationError):  # it may name a time zone or a file that has since gone
                return Profile.model_validate(saved)
        return self._current

    def _set_partitions(self, step: Step) -> list[Alert]:
        """Partitions that the source no longer has are idle for good."""
        if not step.lanes:
            return []
        clocks = self.engine.clocks
        clocks.expect(step.lanes)
        known = {partition for partition, *_ in clocks.snapshot()["lanes"]}
        idle = set(step.idle) | (known - set(step.lanes))
        for partition in self._idle - idle:
            clocks.advance(partition, no_rows())
        newly_idle, self._idle = idle - self._idle, idle
        for partition in newly_idle:
            clocks.mark_idle(partition)
        return self.engine.advance() if newly_idle else []
