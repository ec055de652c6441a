"""The third stage, once for the cluster: the findings of all shards in, alerts out."""

from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from anomaly.alerts.finding import EarlyFinding, SideFindings
from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.state import State
from anomaly.rates.sums.open_slots import END_OF_TIME
from anomaly.rates.sums.slots import concatenated
from anomaly.runtime.cluster.inactivity import InactivityLevel, common_inactivity
from anomaly.runtime.cluster.plan import ClusterPlan
from anomaly.runtime.cluster.summary import overview_from
from anomaly.runtime.cluster.wire import pack_watched, unpack_watched
from anomaly.runtime.findings import strongest
from anomaly.runtime.profile import Profile
from anomaly.runtime.stages import build_tracker
from anomaly.runtime.watcher import Watched

_SILENCED_IN_A_MESSAGE = 20
_EVER = (1 << 63) - 1


class MergedAlerts(NamedTuple):
    alerts: list[Alert]
    finished: list[int] | None  # the ends of the input, if all before them has just been closed


class Merger:
    def __init__(self, profile: Profile, plan: ClusterPlan) -> None:
        self._new_tracker = partial(build_tracker, profile, plan.timing)
        self._tracker = self._new_tracker()
        self._waiting: list[Watched] = []
        self._passed = [-END_OF_TIME] * plan.shards  # the slot before which each shard has told all
        self._ticked_ns = [0] * plan.shards  # and the time up to which it has told of open slots
        self._inactivities: list[list | None] = [None] * plan.shards
        self._summaries: list[State | None] = [None] * plan.shards
        self._released = -END_OF_TIME
        self._finished: list[int] | None = None

    def adopt(self, learned: State) -> None:
        self._tracker.budget.restore(learned["budget"])

    def step(self, messages: list[State]) -> MergedAlerts:
        alerts, finished = [], None
        for message in messages:
            if message.get("rewound"):
                alerts += self._rewind(message["shard"])
            self._receive(message)
            inactivity = common_inactivity(self._inactivities)
            if inactivity and inactivity.level == InactivityLevel.ENDED and inactivity.ends != self._finished:
                alerts += self._release(max(self._passed), _EVER, _EVER) + self._tracker.finish()
                finished = self._finished = inactivity.ends
            elif inactivity:  # a flush has judged the conversations that end after the last slot
                alerts += self._release(min(self._passed), _EVER, _EVER)
        until = min(self._passed)
        return MergedAlerts(alerts + self._release(until, until, min(self._ticked_ns)), finished)

    def overview(self) -> Overview | None:
        summaries = [summary for summary in self._summaries if summary]
        return overview_from(summaries, self._tracker.counts) if self._summaries[0] else None

    def snapshot(self) -> State:
        return {
            "tracker": self._tracker.snapshot(),
            "waiting": [pack_watched(watched) for watched in self._waiting],
            "shards": [self._passed, self._inactivities, self._summaries],
            "ticked_ns": self._ticked_ns,
            "progress": [self._released, self._finished],
        }

    def restore(self, state: State) -> None:
        self._tracker.restore(state["tracker"])
        self._waiting = [unpack_watched(watched) for watched in state["waiting"]]
        self._passed, self._inactivities, self._summaries = state["shards"]
        self._released, self._finished = state["progress"]
        self._ticked_ns = state.get("ticked_ns", self._ticked_ns)

    @property
    def has_finished(self) -> bool:
        inactivity = common_inactivity(self._inactivities)
        return bool(inactivity and inactivity.ends == self._finished)

    def take_silenced(self) -> list[Alert]:
        return self._tracker.take_silenced(_SILENCED_IN_A_MESSAGE)

    def heard(self) -> dict[str, float]:
        return self._summaries[0].get("heard", {}) if self._summaries[0] else {}

    def _rewind(self, shard: int) -> list[Alert]:
        self._passed[shard] = -END_OF_TIME
        if self._released == -END_OF_TIME:  # another shard has said so first
            return []
        before, self._tracker = self._tracker, self._new_tracker()
        alerts, self._waiting, self._released = before.finish(), [], -END_OF_TIME
        self._passed = [-END_OF_TIME] * len(self._passed)
        self._tracker.budget.restore(before.budget.snapshot())
        self._tracker.add_counts(before.counts)
        return alerts

    def _receive(self, message: State) -> None:
        shard = message["shard"]
        for watched in map(unpack_watched, message["watched"]):
            if len(watched.slots):
                self._passed[shard] = int(watched.slots[-1]) + 1
            self._waiting.append(_split(watched, self._released, -_EVER, -_EVER)[1])
        self._ticked_ns[shard] = message.get("ticked_ns", 0)
        self._inactivities[shard] = message["inactivity"]
        self._summaries[shard] = message.get("summary", self._summaries[shard])

    def _release(self, until: int, side_until: int, ticked_ns: int) -> list[Alert]:
        """Shards list the same slots, unless a late record has reached some of them in time and not all."""
        if not self._waiting:
            return []
        due, later = zip(
            *(_split(watched, until, side_until, ticked_ns) for watched in self._waiting), strict=True
        )
        self._waiting = [
            each for each in later if len(each.slots) or each.side.early or len(each.side.activities)
        ]
        self._released = max(until, self._released)
        slots, places = np.unique(np.concatenate([watched.slots for watched in due]), return_inverse=True)
        points = np.bincount(places, np.concatenate([watched.automatic_points for watched in due]))
        findings = strongest(finding for watched in due for finding in watched.findings)
        ticks = groupby(sorted((each for w in due for each in w.side.early), key=_place), key=_place)
        early = [
            EarlyFinding(*place, f) for place, own in ticks for f in strongest(each.finding for each in own)
        ]
        activities, senders = (concatenated(tuple(each.side[k] for each in due)) for k in (1, 2))
        side = SideFindings(early, activities, senders, [told for each in due for told in each.side.inside])
        return self._tracker.step(slots, points.astype(np.int64), findings, side)


def _place(early: EarlyFinding) -> tuple[int, int]:
    return early.after, early.time_ns


def _split(watched: Watched, until: int, side_until: int, ticked_ns: int) -> tuple[Watched, Watched]:
    """What is due, and the rest. What follows the last slot is due once every shard has had its tick."""
    side, cut, parts = watched.side, int(np.searchsorted(watched.slots, until)), []
    for is_due, own in ((True, slice(cut)), (False, slice(cut, None))):
        early = [
            each
            for each in side.early
            if (each.after + 1 < side_until or (each.after < side_until and each.time_ns <= ticked_ns))
            == is_due
        ]
        activities, senders = (
            rows[(rows["slot"] < side_until) == is_due] for rows in (side.activities, side.senders)
        )
        inside = [told for told in side.inside if (told[0] < side_until) == is_due]
        findings = [finding for finding in watched.findings if (finding.slot < until) == is_due]
        parts.append(
            Watched(
                watched.slots[own],
                watched.automatic_points[own],
                findings,
                SideFindings(early, activities, senders, inside),
            )
        )
    return parts[0], parts[1]
