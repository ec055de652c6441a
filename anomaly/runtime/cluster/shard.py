"""The second stage, for one shard of the points: partial sums in, findings out."""

from collections.abc import Iterator

import numpy as np

from anomaly.core.state import State
from anomaly.rates.points.point import Role
from anomaly.rates.sums.cells import TOTAL
from anomaly.rates.sums.slots import no_slots
from anomaly.runtime.cluster.plan import ClusterPlan
from anomaly.runtime.cluster.progress import Position, Progress
from anomaly.runtime.cluster.sharding import shard_of, shards_of, split
from anomaly.runtime.cluster.summary import summarise_shard
from anomaly.runtime.cluster.wire import pack_watched, unpack_slots
from anomaly.runtime.profile import Profile
from anomaly.runtime.stages import build_reducer
from anomaly.runtime.watcher import Watched, Watcher


class Shard:
    def __init__(self, profile: Profile, plan: ClusterPlan, number: int) -> None:
        self.progress = Progress()
        self._profile, self._plan, self._number = profile, plan, number
        self._sums = build_reducer(profile, plan.timing)
        self._long_flows = build_reducer(profile, plan.timing)  # every shard spreads all, and keeps its part
        self._watcher = Watcher(
            profile,
            plan.timing,
            self._sums.series.labels,
            owns=lambda point: shard_of(point, plan.shards) == number,
        )
        self._accounts: dict[str, State] = {}  # by partition; only shard 0 is told

    def adopt(self, learned: State) -> None:
        """Start from this shard's part of a reference."""
        self._sums.series.restore(learned["series"])
        self._watcher.adopt(learned["watcher"])
        rows = self._watcher.point_table.rows
        elsewhere = shards_of(rows["high"], rows["low"], self._plan.shards) != self._number
        self._watcher.point_table.release(np.flatnonzero(elsewhere & (rows["tag"] > TOTAL)))

    def step(self, messages: list[State]) -> State:
        """The message for the last stage."""
        for message in messages:
            self._receive(message)
        until = self._sums.due(self.progress.advance())
        if until > self._sums.closed_until and self.progress.settled:
            self._sums.discard_wild(self.progress.leading_ns)
        watched = list(self._close(until))
        if inactivity := self.progress.inactivity:
            watched += self._flush()
        return {
            "shard": self._number,
            "watched": [self._packed(each) for each in watched],
            "rest": inactivity,
        }

    def summary(self) -> State:
        dropped = self._sums.dropped + self._long_flows.dropped
        return summarise_shard(self._profile, self._watcher, dropped, list(self._accounts.values()))

    def snapshot(self) -> State:
        return {
            "progress": self.progress.snapshot(),
            "sums": self._sums.snapshot(),
            "long_flows": self._long_flows.snapshot(),
            "watcher": self._watcher.snapshot(),
            "accounts": self._accounts,
        }

    def restore(self, state: State) -> None:
        self.progress.restore(state["progress"])
        self._sums.restore(state["sums"])
        self._long_flows.restore(state["long_flows"])
        self._watcher.restore(state["watcher"])
        self._accounts = state["accounts"]

    def _receive(self, message: State) -> None:
        position = Position(*message["position"])
        for label in message["labels"]:
            self._sums.series.key(label)
        self._sums.absorb(unpack_slots(message["sums"]))
        self._long_flows.absorb_long_flows(message["long_flows"])
        self.progress.hear(position)
        if "account" in message:
            self._accounts[str(position.partition)] = message["account"]

    def _close(self, until: int, unfinished: int | None = None) -> Iterator[Watched]:
        for spread in self._long_flows.close(until, prefixes=False):
            if len(spread.cells):
                self._sums.absorb(split(spread, self._plan.shards, self._profile.quota)[self._number])
            for closed in self._sums.close(self._long_flows.closed_until):
                yield from self._watcher.step(closed, self._sums.closed_until, unfinished)

    def _flush(self) -> Iterator[Watched]:
        """As `Engine.flush`. A second one finds nothing left to close."""
        leading_ns = self.progress.leading_ns
        unfinished = self._sums.due(leading_ns)
        end = max(self._sums.end(leading_ns), self._long_flows.end(leading_ns))
        yield from self._close(unfinished)
        yield from self._close(end, unfinished)
        yield from self._watcher.step(no_slots(), self._sums.closed_until, unfinished)

    def _packed(self, watched: Watched) -> State:
        """Every shard watches the total, since hosts are judged against it; the first reports it."""
        findings = [each for each in watched.findings if not self._number or each.point.role != Role.TOTAL]
        return pack_watched(watched._replace(findings=findings))
