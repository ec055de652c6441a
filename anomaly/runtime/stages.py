"""The engine's three stages, built from a profile."""

from typing import NamedTuple

from anomaly.alerts.tracker import Tracker
from anomaly.enrichment.enricher import enricher_for
from anomaly.rates.points.selection import named_point
from anomaly.rates.reducer import Reducer
from anomaly.rates.time.timing import Timing
from anomaly.runtime.profile import Profile
from anomaly.runtime.watcher import ScoreListener, Watcher


class Stages(NamedTuple):
    timing: Timing
    reducer: Reducer
    watcher: Watcher
    tracker: Tracker


def build_reducer(profile: Profile, timing: Timing) -> Reducer:
    named = {named_point(point.name, point): point for point in profile.points}
    return Reducer(profile, timing, named, profile.exclude, profile.alerts.inside or ())


def build_tracker(profile: Profile, timing: Timing) -> Tracker:
    enrich = enricher_for(profile.enrich)
    return Tracker(
        profile.alerts, profile.detect, timing.grid, timing.metrics, enrich, timing.kind == "packets"
    )


def build_stages(profile: Profile, timing: Timing, on_scores: ScoreListener | None = None) -> Stages:
    reducer = build_reducer(profile, timing)
    watcher = Watcher(profile, timing, reducer.series.labels)
    watcher.on_scores = on_scores
    return Stages(timing, reducer, watcher, build_tracker(profile, timing))


def wait_for_flows(lateness_ns: int, profile: Profile, watcher: Watcher, *reducers: Reducer) -> None:
    """In place of the default lateness. One that the profile states is kept."""
    if lateness_ns and profile.lateness is None and watcher.timing.kind == "flows":
        watcher.early.lateness_ns = lateness_ns
        for reducer in reducers:
            reducer.lateness_ns = lateness_ns
