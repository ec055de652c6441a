"""The third stage, once for the cluster: the findings of all shards in, alerts out."""

from typing import NamedTuple

import numpy as np

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.state import State
from anomaly.rates.sums.open_slots import END_OF_TIME
from anomaly.runtime.cluster.inactivity import InactivityLevel, common_inactivity
from anomaly.runtime.cluster.plan import ClusterPlan
from anomaly.runtime.cluster.summary import overview_from
from anomaly.runtime.cluster.wire import pack_watched, unpack_watched
from anomaly.runtime.findings import strongest
from anomaly.runtime.profile import Profile
from anomaly.runtime.stages import build_tracker
from anomaly.runtime.watcher import Watched


class MergedAlerts(NamedTuple):
    alerts: list[Alert]
    finished: list[int] | None  # the ends of the input, if all before them has just been closed


class Merger:
    def __init__(self, profile: Profile, plan: ClusterPlan) -> None:
        self._tracker = build_tracker(profile, plan.timing)
        self._waiting: list[Watched] = []
        self._passed = [-END_OF_TIME] * plan.shards  # the slot before which each shard has told all
        self._inactivities: list[list | None] = [None] * plan.shards
        self._summaries: list[State | None] = [None] * plan.shards
        self._released = -END_OF_TIME
        self._finished: list[int] | None = None

    def adopt(self, learned: State) -> None:
        self._tracker.budget.restore(learned["budget"])

    def step(self, messages: list[State]) -> MergedAlerts:
        alerts, finished = [], None
        for message in messages:
            self._receive(message)
            inactivity = common_inactivity(self._inactivities)
            if inactivity and inactivity.level == InactivityLevel.ENDED and inactivity.ends != self._finished:
                alerts += self._release(max(self._passed)) + self._tracker.finish()
                finished = self._finished = inactivity.ends
        return MergedAlerts(alerts + self._release(min(self._passed)), finished)

    def overview(self) -> Overview | None:
        summaries = [summary for summary in self._summaries if summary]
        return overview_from(summaries, self._tracker.counts) if self._summaries[0] else None

    def snapshot(self) -> State:
        return {
            "tracker": self._tracker.snapshot(),
            "waiting": [pack_watched(watched) for watched in self._waiting],
            "shards": [self._passed, self._inactivities, self._summaries],
            "progress": [self._released, self._finished],
        }

    def restore(self, state: State) -> None:
        self._tracker.restore(state["tracker"])
        self._waiting = [unpack_watched(watched) for watched in state["waiting"]]
        self._passed, self._inactivities, self._summaries = state["shards"]
        self._released, self._finished = state["progress"]

    def _receive(self, message: State) -> None:
        shard = message["shard"]
        for watched in map(unpack_watched, message["watched"]):
            self._passed[shard] = int(watched.slots[-1]) + 1
            self._waiting.append(_between(watched, self._released, END_OF_TIME))
        self._inactivities[shard] = message["inactivity"]
        self._summaries[shard] = message.get("summary", self._summaries[shard])

    def _release(self, until: int) -> list[Alert]:
        """Shards list the same slots, unless a late record has reached some of them in time and not all."""
        if until <= self._released:
            return []
        due = [_between(watched, -END_OF_TIME, until) for watched in self._waiting]
        later = (_between(watched, until, END_OF_TIME) for watched in self._waiting)
        self._waiting, self._released = [watched for watched in later if len(watched.slots)], until
        slots, places = np.unique(np.concatenate([watched.slots for watched in due]), return_inverse=True)
        points = np.bincount(places, np.concatenate([watched.automatic_points for watched in due]))
        findings = strongest(finding for watched in due for finding in watched.findings)
        return self._tracker.step(slots, points.astype(np.int64), findings)


def _between(watched: Watched, since: int, until: int) -> Watched:
    own = slice(*np.searchsorted(watched.slots, [since, until]))
    findings = [finding for finding in watched.findings if since <= finding.slot < until]
    return Watched(watched.slots[own], watched.automatic_points[own], findings)
