"""The first stage, for one input partition: messages in, partial sums for each shard out.

Sums are handed on while their slots are still open, so a partition's state is little more than its clock.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from anomaly.core.state import State
from anomaly.ingest.logs.memory import LogMemory
from anomaly.ingest.records import Batch
from anomaly.ingest.tally import Tally
from anomaly.ingest.topics.decoding import decode_payloads
from anomaly.ingest.topics.future import DEFAULT_FUTURE_SECONDS, is_stranded, without_future
from anomaly.ingest.topics.message import MAX_BYTES
from anomaly.ingest.topics.partitions import EXPIRED
from anomaly.rates.sums.open_slots import END_OF_TIME
from anomaly.rates.time.clock import ClockReading
from anomaly.rates.time.delays import FlowDelays
from anomaly.rates.time.watermark import Watermark
from anomaly.runtime.cluster.inactivity import Inactivity
from anomaly.runtime.cluster.plan import ClusterPlan
from anomaly.runtime.cluster.sharding import shards_of, split
from anomaly.runtime.cluster.wire import pack_slots
from anomaly.runtime.losses import UNDECODABLE
from anomaly.runtime.profile import Profile
from anomaly.runtime.service.input_health import note_exporters
from anomaly.runtime.service.run_log import REWOUND, log_lateness
from anomaly.runtime.service.sample_step import stamped
from anomaly.runtime.stages import build_reducer

DeadLetter = tuple[int, bytes, str]  # offset, payload and cause

log = logging.getLogger(__name__)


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
        self._memory, self._delays = LogMemory(), FlowDelays()
        self._heard: dict[str, float] = {}
        self._is_rewound = False
        self._labels_sent = 0

    def read(
        self, offsets: list[int], payloads: list[bytes], keep: Callable[[Batch], None] | None = None
    ) -> list[DeadLetter]:
        before_ns = self._watermark.leading_ns
        samples = self._plan.timing.kind == "samples"
        messages, faults, passed_over = decode_payloads(
            payloads, self._profile.input.logs, samples, self._memory
        )
        self.tally.skipped.update(passed_over)
        for message in messages:
            batch, reading, _ = without_future(
                message, self.tally, self._max_future, self._watermark.leading_ns
            )
            if keep:
                keep(batch)
            self._add(stamped(batch, self._plan.sample_grid), ClockReading(*reading) if reading else None)
        for at, cause in faults:
            self.tally.skip(UNDECODABLE, 1, f"partition {self.number}, offset {offsets[at]} ({cause})")
        self.offset, self.read_at = offsets[-1] + 1, time.monotonic()
        self.has_changes, self._inactivity = True, None
        if self._watermark.leading_ns > before_ns:
            self.moved_at = self.read_at
        return [(offsets[at], payloads[at][:MAX_BYTES], cause) for at, cause in faults]

    def _add(self, batch: Batch, reading: ClockReading | None) -> None:
        reducer = self._reducer
        if is_stranded(self._watermark.leading_ns, batch, reducer.lateness_ns):
            log.warning(REWOUND, extra={"event": "clock-rewound"})
            self._watermark, self._is_rewound, reducer.closed_until = Watermark(), True, -END_OF_TIME
        if not reading and self._profile.lateness is None and self._plan.timing.kind == "flows":
            self._delays.add(batch, self._watermark.leading_ns)
            lateness_ns = self._delays.lateness_ns(reducer.lateness_ns, self._memory.usual_delay_ns)
            if lateness_ns != reducer.lateness_ns:
                reducer.lateness_ns, reducer.closed_until = lateness_ns, -END_OF_TIME  # the shards know
                log_lateness(lateness_ns)
        seen_ns = self._watermark.observe(self.number, batch, reading)
        if batch.rows.size:
            self.tally.count(batch)
            self._rows += batch.rows.size
            note_exporters(self._heard, batch)
        reducer.add(batch, seen_ns)
        reducer.closed_until = reducer.due(self._watermark.leading_ns)

    def note_expired(self, until: int) -> None:
        """The broker holds nothing before this offset."""
        if self.offset:
            self.tally.skip(EXPIRED, until - self.offset, f"partition {self.number}")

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
            message["lateness_ns"], message["rewound"] = self._reducer.lateness_ns, self._is_rewound
        messages[0] |= {
            "account": self._account() | {"heard": dict(self._heard)},
            "conversations": self._reducer.conversations.close(END_OF_TIME),
        }
        self.has_changes = self._is_rewound = False
        return messages

    def snapshot(self) -> State:
        """Whole only straight after `hand_over`."""
        progress = {"offset": self.offset, "watermark": self._watermark.snapshot()}
        return (
            progress
            | {"inactivity": self._inactivity, "lateness_ns": self._reducer.lateness_ns}
            | self._account()
        )

    def restore(self, state: State) -> None:
        self.offset, self._rows = state["offset"], state["rows"]
        self._inactivity = state["inactivity"] and Inactivity(*state["inactivity"])
        self._watermark.restore(state["watermark"])
        self.tally = replace(Tally(**state["tally"]), skipped=Counter(state["tally"]["skipped"]))
        self._reducer.dropped = Counter(state["dropped"])
        if self._profile.lateness is None and self._plan.timing.kind == "flows":
            self._reducer.lateness_ns = state.get("lateness_ns", self._reducer.lateness_ns)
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
