"""Applies steps to the engine, both live and when the journal is replayed."""

from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from anomaly.alerts.message import Alert
from anomaly.core.state import State
from anomaly.runtime.engine import Engine
from anomaly.runtime.profile import Profile
from anomaly.runtime.service.input_health import follow_troubles
from anomaly.runtime.service.step import Step


def profile_state(profile: Profile) -> State:
    return profile.model_dump(mode="json", exclude_unset=True)


def saved_profile(saved: State, current: Profile) -> Profile:
    """With today's files of enrichment, since those that it named may have gone."""
    return Profile.model_validate(saved).model_copy(update={"enrich": current.enrich})


class StepRunner:
    def __init__(self, profile: Profile, reference: Path | None = None) -> None:
        self.engine = Engine(profile, reference)
        self.position: State | None = None  # of the source, as the steps so far have it
        self.troubles: dict[str, Alert] = {}  # those that are open
        self._current, self._reference = profile, reference

    def apply(self, step: Step) -> list[Alert]:
        if step.profile is not None and (profile := self._profile(step.profile)) != self.engine.profile:
            self._rebuild(profile, self.engine.snapshot())
        if step.position is not None:
            self.position = step.position
        follow_troubles(self.troubles, step.troubles)
        engine, alerts = self.engine, list(step.troubles)
        if step.lateness_ns:
            engine.set_lateness(step.lateness_ns)
        if step.partitions:  # those that the source no longer has are idle for good
            engine.watermark.expect(step.partitions)
            engine.watermark.set_active(set(step.partitions) - set(step.idle))
            alerts += engine.advance(batched=step.batched)
        for partition, (batch, clock, _) in step.arrivals:
            alerts += engine.feed(batch, partition, clock, batched=step.batched)
        if step.then == "rewind":
            alerts += engine.rewind()
        elif step.then != "go on":
            alerts += engine.flush(final=step.then == "finish")
        return alerts

    def snapshot(self) -> State:
        return {
            "engine": self.engine.snapshot(),
            "profile": profile_state(self.engine.profile),
            "position": self.position,
            "troubles": self.troubles,
        }

    def restore(self, state: State) -> None:
        """Under the saved profile, since the steps that follow were first made under it."""
        self.position, self.troubles = state["position"], state.get("troubles", {})
        self._rebuild(self._profile(state["profile"]), state["engine"])

    def _rebuild(self, profile: Profile, state: State) -> None:
        engine = Engine(profile, self._reference)
        engine.recorder = self.engine.recorder
        engine.restore(state)
        self.engine = engine

    def _profile(self, saved: State) -> Profile:
        if saved != profile_state(self._current):
            with suppress(ValidationError):  # it may name a time zone or a file that has since gone
                return saved_profile(saved, self._current)
        return self._current
