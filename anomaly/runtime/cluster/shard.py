"""The second stage, for one shard of the points: partial sums in, findings out."""

from collections.abc import Iterator

import numpy as np

from anomaly.alerts.finding import SideFindings
from anomaly.core.state import State, conform
from anomaly.history.recorder import Recorder
from anomaly.rates.points.point import Role
from anomaly.rates.sums.cells import TOTAL
from anomaly.rates.sums.conversations import CONVERSATION
from anomaly.rates.sums.slots import Slots
from anomaly.rates.time.watermark import Watermark
from anomaly.runtime.closing import Closed, close_due, flush
from anomaly.runtime.cluster.inactivity import Inactivity, InactivityLevel, common_inactivity
from anomaly.runtime.cluster.plan import ClusterPlan
from anomaly.runtime.cluster.sharding import shard_of, shards_of, split
from anomaly.runtime.cluster.summary import summarise_shard
from anomaly.runtime.cluster.wire import pack_watched, unpack_slots
from anomaly.runtime.kept_thresholds import threshold_keeper
from anomaly.runtime.profile import Profile
from anomaly.runtime.stages import build_reducer, wait_for_flows
from anomaly.runtime.watcher import Watched, Watcher


class Shard:
    def __init__(self, profile: Profile, plan: ClusterPlan, number: int) -> None:
        self._inactivity: list[list | None] = []  # by partition
        self._profile, self._plan, self._number = profile, plan, number
        self._accounts: dict[str, State] = {}  # by partition; only shard 0 is told
        self._lateness_ns: dict[str, int] = {}  # that each partition asks for
        self._is_rewound = False
        self._begin()

    def _begin(self) -> None:
        profile, plan = self._profile, self._plan
        self.watermark = Watermark()
        self._sums = build_reducer(profile, plan.timing)
        self._long_flows = build_reducer(profile, plan.timing)  # every shard spreads all, and keeps its part
        self._watcher = Watcher(
            profile,
            plan.timing,
            self._sums.series.labels,
            owns=lambda point: shard_of(point, plan.shards) == self._number,
        )

    def adopt(self, learned: State) -> None:
        """Start from this shard's part of a reference."""
        self._sums.series.restore(learned["series"])
        self._watcher.adopt(learned["watcher"])
        rows = self._watcher.point_table.rows
        elsewhere = shards_of(rows["high"], rows["low"], self._plan.shards) != self._number
        self._watcher.point_table.release(np.flatnonzero(elsewhere & (rows["tag"] > TOTAL)))

    def step(self, messages: list[State]) -> State:
        """The message for the last stage."""
        self._is_rewound = False
        for message in messages:
            self._receive(message)
        lateness_ns = max(self._lateness_ns.values(), default=0)
        wait_for_flows(lateness_ns, self._profile, self._watcher, self._sums, self._long_flows)
        watched = self._watch(close_due(self.watermark, self._sums, self._close))
        if inactivity := self.inactivity:  # a second flush finds nothing left to close
            final = inactivity.level == InactivityLevel.ENDED
            watched += self._watch(flush(self.watermark, [self._sums, self._long_flows], self._close, final))
        report = {
            "shard": self._number,
            "watched": watched,
            "inactivity": inactivity,
            "rewound": self._is_rewound,
        }
        return report | ({"ticked_ns": self.watermark.time_ns} if self._sums.has_ticks else {})

    @property
    def inactivity(self) -> Inactivity | None:
        return common_inactivity(self._inactivity)

    def keep_thresholds(self, recorder: Recorder) -> None:
        """The bar of the shared budget is known only to the last stage."""
        self._watcher.on_sweep = threshold_keeper(recorder, lambda: 1.0)

    def summary(self) -> State:
        dropped = self._sums.dropped + self._long_flows.dropped
        return summarise_shard(self._profile, self._watcher, dropped, list(self._accounts.values()))

    def snapshot(self) -> State:
        return {
            "watermark": self.watermark.snapshot(),
            "inactivity": self._inactivity,
            "sums": self._sums.snapshot(),
            "long_flows": self._long_flows.snapshot(),
            "watcher": self._watcher.snapshot(),
            "accounts": self._accounts,
            "lateness_ns": self._lateness_ns,
        }

    def restore(self, state: State) -> None:
        self.watermark.restore(state["watermark"])
        self._inactivity = state["inactivity"]
        self._sums.restore(state["sums"])
        self._long_flows.restore(state["long_flows"])
        self._watcher.restore(state["watcher"])
        self._accounts, self._lateness_ns = state["accounts"], state.get("lateness_ns", {})

    def _receive(self, message: State) -> None:
        partition, partitions, offset, reached_ns, settled, inactivity = message["position"]
        self._lateness_ns[str(partition)] = message.get("lateness_ns", 0)
        if message.get("rewound"):
            self._rewind(partition, reached_ns)
        for label in message["labels"]:
            self._sums.series.key(label)
        self._sums.absorb(unpack_slots(message["sums"]))
        if "ticks" in message:
            self._sums.ticks.absorb(unpack_slots(message["ticks"]))
        if "conversations" in message:
            self._sums.conversations.absorb(conform(message["conversations"], CONVERSATION))
        self._long_flows.absorb_long_flows(message["long_flows"])
        self._inactivity += [None] * (max(partitions, partition + 1) - len(self._inactivity))
        self._inactivity[partition] = inactivity
        self.watermark.expect(range(len(self._inactivity)))
        self.watermark.report(partition, offset, reached_ns, settled)
        if inactivity:
            self.watermark.set_idle_through(partition, Inactivity(*inactivity).ends)
        if "account" in message:
            self._accounts[str(partition)] = message["account"]

    def _rewind(self, partition: int, reached_ns: int) -> None:
        self.watermark.forget(partition)
        if self._sums.closed_until > self._sums.grid.slot_at(reached_ns):
            learned = {"series": self._sums.series.snapshot(), "watcher": self._watcher.learned()}
            self._begin()
            self.adopt(learned)
            self._is_rewound = True

    def _close(self, until: int) -> Iterator[Slots]:
        for spread in self._long_flows.close(until, prefixes=False):
            if len(spread.cells):
                self._sums.absorb(split(spread, self._plan.shards, self._profile.quota)[self._number])
            yield from self._sums.close(self._long_flows.closed_until)

    def _watch(self, parts: Iterator[Closed]) -> list[State]:
        return [self._packed(watched) for closed in parts for watched in self._watcher.step(closed)]

    def _packed(self, watched: Watched) -> State:
        """Every shard watches the total, since hosts are judged against it; the first reports it."""
        if self._number:
            findings = [each for each in watched.findings if each.point.role != Role.TOTAL]
            early = [each for each in watched.side.early if each.finding.point.role != Role.TOTAL]
            watched = watched._replace(findings=findings, side=SideFindings(early))
        return pack_watched(watched)
