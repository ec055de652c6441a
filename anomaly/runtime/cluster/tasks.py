"""The stages that this worker holds, one for each partition that it has been assigned."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.state import State
from anomaly.ingest.topics.message import is_record_batch
from anomaly.ingest.topics.readers import MOST_MESSAGES
from anomaly.runtime.cluster import wire
from anomaly.runtime.cluster.application import Streams
from anomaly.runtime.cluster.durable import Durable, Pieces
from anomaly.runtime.cluster.inactivity import InactivityTimer
from anomaly.runtime.cluster.merger import Merger
from anomaly.runtime.cluster.output import Output
from anomaly.runtime.cluster.partition_history import PartitionHistory
from anomaly.runtime.cluster.partition_reducer import PartitionReducer
from anomaly.runtime.cluster.plan import ClusterPlan
from anomaly.runtime.cluster.shard import Shard
from anomaly.runtime.cluster.storage import Storage
from anomaly.runtime.cluster.topics import Place, Topics
from anomaly.runtime.reference import Reference
from anomaly.runtime.service.input_health import ended_with_the_input, follow_troubles
from anomaly.runtime.service.pipeline import Pipeline

_READ_BYTES = 8 << 20  # of each partition, that are decoded in one go
_BATCH_WEIGHT = 8  # of a byte of our compressed batches, to one of text
_GATHERED_BYTES = 32 << 20  # of sums and findings, beyond which the transaction is cut short
_SUMMARY_SECONDS = 5


class Tasks:
    """`on_tick` lets the worker do its checks between transactions."""

    def __init__(
        self,
        pipeline: Pipeline,
        plan: ClusterPlan,
        topics: Topics,
        streams: Streams,
        timer: InactivityTimer,
        on_tick: Callable[["Tasks"], None],
        history: PartitionHistory | None = None,
    ) -> None:
        self._history = history
        self.output = Output(pipeline, topics, streams)
        self.flushes = 0
        self._pipeline, self._plan, self._topics = pipeline, plan, topics
        self._streams, self._timer, self._on_tick = streams, timer, on_tick
        self._source = topics.source.name
        self.assign([])

    def assign(self, places: list[Place]) -> None:
        self.places, self.output.overview = places, None
        self.reducers: dict[int, PartitionReducer] = {}
        self.shards: dict[int, Durable[Shard]] = {}
        self.merger: Durable[Merger] | None = None
        self.troubles: dict[str, Alert] = {}  # the open ones, where the last stage is
        self._trouble_messages: list[Alert] = []
        self._is_loaded = False
        if self._history:
            self._history.forget()
        self._unread: dict[int, tuple[list[int], list[bytes]]] = defaultdict(lambda: ([], []))
        self._pieces: dict[Place, Pieces] = defaultdict(list)
        self._unread_bytes = self._piece_bytes = 0
        self._summarised_at: dict[int, float] = {}
        self._unsummarised: set[int] = set()

    def gather(self, topic: str, partition: int, offset: int, key: bytes | None, value: bytes) -> None:
        if topic != self._source:
            self._pieces[topic, partition].append((int(key or 0), value))
            self._piece_bytes += len(value)
            return
        offsets, payloads = self._unread[partition]
        offsets.append(offset)
        payloads.append(value)
        self._unread_bytes += len(value) * (_BATCH_WEIGHT if is_record_batch(value) else 1)
        if self._unread_bytes > _READ_BYTES * len(self._unread) or len(offsets) >= MOST_MESSAGES:
            self._read()

    def tick(self) -> None:
        self._load()
        for number, at in self._positions().items():
            if number not in self._unread:
                reducer = self.reducers[number]
                reducer.note_inactivity(self._timer.inactivity(number, at, reducer.moved_at, reducer.read_at))
        has_changes = any(reducer.has_changes for reducer in self.reducers.values())
        if has_changes or any(map(self._owes_summary, self.shards)) or self.output.owes_overview:
            self._streams.want_commit()
        if self._piece_bytes > _GATHERED_BYTES:
            self._streams.commit_now()
        self._on_tick(self)

    def flush(self) -> None:
        """All the work is done before anything is produced, to keep the transaction short."""
        if self._unread or self._pieces:
            self._read()
        if self._history:
            self._history.flush()
        for reducer in self.reducers.values():
            if reducer.has_changes:
                self._hand_over(reducer)
        for number in self.shards:
            self._step_shard(number)
        if self._trouble_messages:
            self._send_troubles()
        if self.merger and (pieces := self._pieces.pop((self._topics.findings, 0), None)):
            outcome = self.merger.stage.step(self.merger.messages(pieces))
            self.merger.save(self._streams.store((self._topics.findings, 0)), pieces)
            if outcome.finished is not None and self.troubles:
                self.report_troubles(ended_with_the_input(self.troubles))
                self._send_troubles()
            self.output.add_outcome(outcome, self._overview(self.merger))
            if silenced := self.merger.stage.take_silenced():
                self.output.add_overview(silenced)
        elif self.output.owes_overview:
            self.output.add_overview()
        self._piece_bytes = 0
        self.flushes += 1
        self.output.produce()

    def report_troubles(self, messages: list[Alert]) -> None:
        """They go out with the next transaction."""
        if messages:
            follow_troubles(self.troubles, messages)
            self._trouble_messages += messages
            self._streams.want_commit()

    def waiting(self) -> dict[int, int]:
        """The position of each partition that has unread messages."""
        return {number: at for number, at in self._positions().items() if self._timer.unread(number, at)}

    def _send_troubles(self) -> None:
        self.output.add_alerts(self._trouble_messages)
        self._trouble_messages = []
        self._streams.store((self._topics.findings, 0)).set_bytes(
            "troubles", wire.encode(dict(self.troubles))
        )

    def lag(self) -> dict[int, int]:
        return {number: self._timer.unread(number, at) or 0 for number, at in self._positions().items()}

    def _positions(self) -> dict[int, int]:
        fetched = self._streams.positions([(self._source, number) for number in self.reducers])
        return {k: max(at, self.reducers[k].offset) for k, at in zip(self.reducers, fetched, strict=True)}

    def _load(self) -> None:
        if self._is_loaded:
            return
        profile, plan = self._pipeline.profile, self._plan
        for topic, number in self.places:
            store = self._streams.store((topic, number))
            if topic == self._topics.sums:
                self.shards[number] = Durable(
                    store, partial(Shard, plan=plan, number=number), profile, self._learned
                )
            elif topic == self._topics.findings:
                self.merger = Durable(store, partial(Merger, plan=plan), profile, self._learned)
                self.output.overview = self._overview(self.merger)
                self.troubles = wire.decode(kept) if (kept := store.get_bytes("troubles")) else {}
            else:
                reducer = PartitionReducer(profile, plan, number, self._pipeline.source.max_future)
                self.reducers[number] = reducer
                reducer.offset = self._streams.start_of(number)
                if saved := Storage(store).snapshot(store):
                    reducer.restore(saved)
                reducer.tally.name = str(self._topics.source)
        self._is_loaded = True

    def _overview(self, merger: Durable[Merger]) -> Overview | None:
        overview = merger.stage.overview()
        if self._history and overview:
            self._history.recorder.describe(overview)
        return overview

    def _learned(self) -> State | None:
        return Reference(self._pipeline.reference).learned if self._pipeline.reference else None

    def _read(self) -> None:
        self._load()
        for number, (offsets, payloads) in self._unread.items():
            reducer = self.reducers[number]
            reducer.note_expired(min(self._timer.start_of(number), offsets[0]))
            read = partial(self._history.read, reducer) if self._history else reducer.read
            self.output.add_dead_letters(number, read(offsets, payloads))
        self._unread.clear()
        self._unread_bytes = 0

    def _hand_over(self, reducer: PartitionReducer) -> None:
        for shard, message in enumerate(reducer.hand_over(len(self._timer.ends))):
            self.output.add_message((self._topics.sums, shard), reducer.number, message)
        store = self._streams.store((self._source, reducer.number))
        Storage(store).replace(store, reducer.snapshot())

    def _step_shard(self, number: int) -> None:
        durable, pieces = self.shards[number], self._pieces.pop((self._topics.sums, number), [])
        if not pieces and not self._owes_summary(number):
            return
        inactivity = durable.stage.inactivity
        if self._history:
            durable.stage.keep_thresholds(self._history.recorder)
        report = durable.stage.step(durable.messages(pieces))
        durable.save(self._streams.store((self._topics.sums, number)), pieces)
        self._unsummarised.add(number)
        if report["inactivity"] != inactivity or self._owes_summary(number):
            report["summary"] = durable.stage.summary()
            self._summarised_at[number] = time.monotonic()
            self._unsummarised.discard(number)
        if report["watched"] or "summary" in report or "ticked_ns" in report:
            self.output.add_message((self._topics.findings, 0), number, report)

    def _owes_summary(self, shard: int) -> bool:
        age = time.monotonic() - self._summarised_at.get(shard, float("-inf"))
        return shard in self._unsummarised and age >= _SUMMARY_SECONDS
