"""The first stage, for one input partition: messages in, partial sums for each shard out.

Sums are handed on while their slots are still open, so a partition's state is little more than its clock.
"""

import time
from collections import Counter
from dataclasses import replace

import numpy as np

from anomaly.core.state import State
from anomaly.ingest.logs.memory import LogMemory
from anomaly.ingest.tally import Tally
from anomaly.ingest.topics.decoding import decode_payloads
from anomaly.ingest.topics.future import DEFAULT_FUTURE_SECONDS, without_future
from anomaly.ingest.topics.message import MAX_BYTES
from anomaly.rates.sums.open_slots import END_OF_TIME
from anomaly.rates.time.watermark import Watermark
from anomaly.runtime.cluster.inactivity import Inactivity
from anomaly.runtime.cluster.plan import ClusterPlan
from anomaly.runtime.cluster.sharding import shards_of, split
from anomaly.runtime.cluster.wire import pack_slots
from anomaly.runtime.profile import Profile
from anomaly.runtime.service.sample_step import stamped
from anomaly.runtime.service.topic_source import UNDECODABLE
from anomaly.runtime.stages import build_reducer

DeadLetter = tuple[int, bytes, str]  # offset, payload and cause


class PartitionReducer:
    def __init__(
        self, profile: Profile, plan: ClusterPlan, number: int, max_future: float = DEFAULT_FUTURE_SECONDS
    ) -> None:
        self.number = number
        self.offset = 0
        self.tally = Tally("", "topic")
        self.moved_at = self.read_at = time.monotonic()
        self.has_changes = False
        self._profile, self._plan, self._max_future = profile, plan, max_future
        self._reducer = build_reducer(profile, plan.timing)
        self._watermark = Watermark()
        self._inactivity: Inactivity | None = None
        self._rows = 0
        self._memory = LogMemory()
        self._labels_sent = 0

    def read(self, offsets: list[int], payloads: list[bytes]) -> list[DeadLetter]:
        reducer, before_ns = self._reducer, self._watermark.leading_ns
        samples = self._plan.timing.kind == "samples"
        messages, faults, passed_over = decode_payloads(
            payloads, self._profile.input.logs, samples, self._memory
        )
        self.tally.skipped.update(passed_over)
        for message in messages:
            batch, reading, _ = without_future(message, self.tally, self._max_future)
            batch = stamped(batch, self._plan.sample_grid)
            seen_ns = self._watermark.observe(self.number, batch, reading)
            if batch.rows.size:
                self.tally.count(batch)
                self._rows += batch.rows.size
            reducer.add(batch, seen_ns)
            reducer.closed_until = reducer.due(self._watermark.leading_ns)
        for at, cause in faults:
            self.tally.skip(UNDECODABLE, 1, f"partition {self.number}, offset {offsets[at]} ({cause})")
        self.offset, self.read_at = offsets[-1] + 1, time.monotonic()
        self.has_changes, self._inactivity = True, None
        if self._watermark.leading_ns > before_ns:
            self.moved_at = self.read_at
        return [(offsets[at], payloads[at][:MAX_BYTES], cause) for at, cause in faults]

    def note_inactivity(self, inactivity: Inactivity | None) -> None:
        """A new owner has to wait anew, which takes nothing back from what the last one saw."""
        said = self._inactivity
        if inactivity and (not said or inactivity.ends != said.ends or inactivity.level > said.level):
            self.has_changes, self._inactivity = True, inactivity

    def hand_over(self, partitions: int) -> list[State]:
        """A message for each shard."""
        watermark, shards = self._watermark, self._plan.shards
        progress = self.offset, watermark.leading_ns, watermark.settled
        position = self.number, partitions, *progress, self._inactivity
        sums, long_flows = self._reducer.hand_over()
        messages: list[State] = [
            {"position": position, "sums": pack_slots(part), "long_flows": long_flows, "labels": labels}
            for part, labels in zip(split(sums, shards, self._profile.quota), self._new_labels(), strict=True)
        ]
        ticks = self._reducer.ticks.close(END_OF_TIME, prefixes=False)
        for message, part in zip(messages, split(ticks, shards, self._profile.quota), strict=True):
            message["ticks"] = pack_slots(part)
        messages[0] |= {
            "account": self._account(),
            "conversations": self._reducer.conversations.close(END_OF_TIME),
        }
        self.has_changes = False
        return messages

    def snapshot(self) -> State:
        """Whole only straight after `hand_over`."""
        progress = {"offset": self.offset, "watermark": self._watermark.snapshot()}
        return progress | {"inactivity": self._inactivity} | self._account()

    def restore(self, state: State) -> None:
        self.offset, self._rows = state["offset"], state["rows"]
        self._inactivity = state["inactivity"] and Inactivity(*state["inactivity"])
        self._watermark.restore(state["watermark"])
        self.tally = replace(Tally(**state["tally"]), skipped=Counter(state["tally"]["skipped"]))
        self._reducer.dropped = Counter(state["dropped"])
        self._reducer.closed_until = self._reducer.due(self._watermark.leading_ns)

    def _account(self) -> State:
        return {"rows": self._rows, "dropped": self._reducer.dropped, "tally": vars(self.tally)}

    def _new_labels(self) -> list[list[str]]:
        """By shard, the names of the rate series that this process has not sent yet."""
        labels = self._reducer.series.labels
        by_shard: list[list[str]] = [[] for _ in range(self._plan.shards)]
        if len(labels) > self._labels_sent:
            keys = list(labels)[self._labels_sent :]
            high, low = np.array(keys, np.uint64).T
            for key, shard in zip(keys, shards_of(high, low, len(by_shard)).tolist(), strict=True):
                by_shard[shard].append(labels[key])
            self._labels_sent = len(labels)
        return by_shard
