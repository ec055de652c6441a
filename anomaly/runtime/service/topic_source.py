"""A Kafka topic as a source: the partition that is furthest behind is read first."""

import logging
import time
from dataclasses import replace

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import Topic
from anomaly.core.state import State
from anomaly.ingest.tally import Tally
from anomaly.ingest.topics.decode_ahead import TurnDecoder
from anomaly.ingest.topics.future import without_future
from anomaly.ingest.topics.message import MAX_BYTES
from anomaly.ingest.topics.partitions import Partitions
from anomaly.ingest.topics.readers import chosen_client
from anomaly.ingest.topics.survey import Surveyor
from anomaly.rates.time.watermark import Watermark
from anomaly.runtime.engine import Engine
from anomaly.runtime.losses import UNDECODABLE
from anomaly.runtime.service.pipeline import Pipeline
from anomaly.runtime.service.sample_step import SampleStep
from anomaly.runtime.service.source import RecordSource
from anomaly.runtime.service.step import Arrival, Step
from anomaly.sinks.outbox import OutboxMessage

_WAIT_SECONDS = 0.03
_SLOW_CLIENT_LAG = 200_000  # messages, which take it some seconds


def topic_failure(topic: Topic, surveyor: Surveyor) -> AnomalyError | None:
    """Why the topic cannot be read just now."""
    if surveyor.latest and not surveyor.latest.ends and not surveyor.failure:
        return AnomalyError(f"{topic}: there is no such topic")
    return surveyor.failure


class TopicSource(RecordSource):
    def __init__(self, pipeline: Pipeline) -> None:
        self._topic, self._settings = pipeline.topic, pipeline.source
        tally = Tally(str(self._topic), "topic", details={"client": chosen_client(self._settings.client)})
        super().__init__(tally, f"topic {self._topic.name}")
        self._partitions = Partitions(
            self._topic, self._settings.client, tally, self._settings.start == "latest"
        )
        self._may_advise = tally.details["client"] == "kafka-python"
        self._sample_step = SampleStep()
        self._decoder = TurnDecoder(self._partitions, pipeline.profile.input.logs)
        self._idleness = Idleness(min(self._settings.idle_after, pipeline.until_idle or float("inf")))
        self._told: tuple[list[int], list[int]] = [], []  # the engine's partitions, and its idle ones

    def open(self, position: State | None) -> None:
        """A broker that has never been reached is taken for a mistake; one that has, for an outage."""
        if position:
            self._partitions.restore(position["partitions"])
            self._sample_step.restore(position["sample_step"])
        self._partitions.surveyor.start()
        if self._partitions.surveyor.failure and not position:
            raise self._partitions.surveyor.failure
        self._heard_at = time.monotonic()

    def _advise_on_client(self) -> None:
        if self._may_advise and sum(self.lag.values()) > _SLOW_CLIENT_LAG:
            self._may_advise = False
            advice = "kafka-python is slow on a backlog like this; the cluster extra brings a faster client"
            logging.getLogger(__name__).warning(advice, extra={"event": "slow-client"})

    def poll(self, engine: Engine | None) -> Step | None:
        assert engine
        partitions = self._partitions
        partitions.fetch(_WAIT_SECONDS if self._next_partition(engine.watermark) is None else 0)
        if partitions.surveyor.failure:
            self._heard_at = time.monotonic()  # publishers need time to come back too
            self._idleness.wake_all()
        self._advise_on_client()
        self._idleness.update(partitions, engine.watermark)
        step = Step()
        if (partition := self._next_partition(engine.watermark)) is not None:
            step = self._read(partition, engine)
        if self._sample_step.is_holding:
            return step if step.dead_letters else None
        if len({arrival.partition for arrival in step.arrivals}) > 1:
            self._idleness.wake_all()
        step.partitions, step.idle = sorted(partitions.queues), sorted(self._idleness.idle)
        active = [queue for each, queue in partitions.queues.items() if each not in step.idle]
        step.batched = bool(active) and all(queue.messages for queue in active)
        if partition is None and (step.partitions, step.idle) == self._told:
            return None
        self._told = step.partitions, step.idle
        return self._positioned(step)

    def drain(self, finishing: bool) -> Step | None:
        if not (finishing and self._sample_step.is_holding):
            return None
        return self._positioned(Step(self._sample_step.release(), sorted(self._partitions.queues)))

    def close(self) -> None:
        self._decoder.close()
        self._partitions.close()

    @property
    def quiet_seconds(self) -> float:
        survey = self._partitions.survey
        return 0 if survey is None or any(self.lag.values()) else max(survey.asked_at - self._heard_at, 0)

    @property
    def lag(self) -> dict[int, int]:
        return {partition: self._partitions.unread(partition) for partition in self._partitions.queues}

    @property
    def failure(self) -> AnomalyError | None:
        return topic_failure(self._topic, self._partitions.surveyor) or self._partitions.failure

    @property
    def usual_delay_ns(self) -> int:
        return self._decoder.usual_delay_ns

    def _positioned(self, step: Step) -> Step:
        partitions, sample_step = self._partitions.snapshot(), self._sample_step.snapshot()
        return replace(step, position=self._position(partitions=partitions, sample_step=sample_step))

    def _next_partition(self, watermark: Watermark) -> int | None:
        """None while the partition that holds the watermark is empty: reading ahead only piles slots up."""
        queues = self._partitions.queues
        active = [each for each, queue in queues.items() if queue.messages or each not in self._idleness.idle]
        behind = min(active, key=lambda k: (watermark.reached_ns(k), not queues[k].messages), default=None)
        return behind if behind is not None and queues[behind].messages else None

    def _read(self, partition: int, engine: Engine) -> Step:
        samples = (
            engine.stages.timing.kind == "samples" if engine.stages else self._sample_step.is_holding or None
        )
        (offsets, payloads), (messages, faults, passed_over) = self._decoder.take(partition, samples)
        if engine.stages:
            self._decoder.begin(
                sorted(self._partitions.queues, key=engine.watermark.reached_ns), bool(samples)
            )
        self.tally.skipped.update(passed_over)
        reached_ns = engine.watermark.leading_ns
        for at, message in enumerate(messages):
            messages[at] = without_future(message, self.tally, self._settings.max_future, reached_ns)
            reached_ns = int(messages[at].batch.rows.start_ns.max(initial=reached_ns))
            self.tally.count(messages[at].batch)
        for at, cause in faults:
            self.tally.skip(UNDECODABLE, 1, f"partition {partition}, offset {offsets[at]} ({cause})")
        survey = self._partitions.survey
        origin = f"{self._topic.name}/{partition}/{{}} {survey and survey.topic_id}"
        self._heard_at = time.monotonic()
        return Step(
            self._sample_step.stamp([Arrival(partition, message) for message in messages]),
            dead_letters=[
                OutboxMessage(origin.format(offsets[at]), payloads[at][:MAX_BYTES], why) for at, why in faults
            ],
        )


class Idleness:
    """A partition is idle once the broker has nothing unread in it, and its clock has stood a while."""

    def __init__(self, after_seconds: float) -> None:
        self.idle: set[int] = set()
        self._after_seconds = after_seconds
        self._moved: dict[int, tuple[int, float]] = {}  # each partition's clock, and when it last changed

    def update(self, partitions: Partitions, watermark: Watermark) -> None:
        if not (survey := partitions.survey):
            return
        caught_up = {partition for partition in partitions.queues if not partitions.unread(partition)}
        if self.idle == partitions.queues.keys() != caught_up:
            self.wake_all()  # after a pause, the first message to arrive need not be the earliest
        for partition in partitions.queues:
            if partition not in self._moved or self._moved[partition][0] != watermark.reached_ns(partition):
                self._moved[partition] = watermark.reached_ns(partition), time.monotonic()
        self.idle = {
            partition
            for partition in caught_up
            if survey.asked_at - self._moved[partition][1] >= self._after_seconds
        }

    def wake_all(self) -> None:
        self.idle, self._moved = set(), {}
