"""Creates the cluster, or checks that a new worker's settings agree with it."""

import hashlib
import json
import logging
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import closing

from anomaly.core.errors import AnomalyError
from anomaly.core.units import SECOND_NS, format_duration
from anomaly.ingest.records import Batch
from anomaly.ingest.topics.survey import Survey, Surveyor
from anomaly.rates.time.timing import choose_timing
from anomaly.runtime.cluster.manifest import ClusterDefinition, Manifest
from anomaly.runtime.cluster.plan import ClusterPlan
from anomaly.runtime.cluster.topics import Topics
from anomaly.runtime.engine import Engine
from anomaly.runtime.reference import Reference
from anomaly.runtime.service.pipeline import Pipeline
from anomaly.runtime.service.topic_source import TopicSource

# With `until_idle`, the least wait for a first record: workers and publishers are often started together.
FIRST_RECORD_SECONDS = 20

log = logging.getLogger(__name__)


def settings_of(pipeline: Pipeline) -> dict[str, str]:
    """A digest of each setting that decides which alerts are raised, or whether they go to a topic."""
    values = pipeline.profile.model_dump(mode="json", exclude={"enrich"})  # paths differ by machine
    values["max_future"] = pipeline.source.max_future
    values["reference"] = pipeline.reference and hashlib.sha256(pipeline.reference.read_bytes()).hexdigest()
    topics = [target for target in pipeline.targets() if target.kind == "kafka"]
    values["sinks"] = sorted([target.topic.name, target.format, target.transactions] for target in topics)
    return {
        name: hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
        for name, value in values.items()
    }


def check_settings(own: dict[str, str], manifest: Manifest, topics: Topics) -> None:
    if differing := [name for name, digest in own.items() if (manifest.settings or {}).get(name) != digest]:
        raise AnomalyError(
            f"other workers of {topics.group} have different settings for: {', '.join(differing)}. "
            "To change a setting, stop them all first"
        )


class Joining:
    """`tell` is given what the worker is waiting for."""

    def __init__(
        self, pipeline: Pipeline, surveyor: Surveyor, stop: threading.Event, tell: Callable[[str], None]
    ) -> None:
        self._pipeline, self._surveyor, self._stop, self._tell = pipeline, surveyor, stop, tell
        self._began = self._survey
        self._patience = max(pipeline.until_idle or float("inf"), FIRST_RECORD_SECONDS)

    def await_topic(self) -> bool:
        """False if told to stop meanwhile."""
        missing = f"{self._pipeline.topic}: there is no such topic"
        if not self._survey.ends:
            log.warning(f"{missing}; waiting for it", extra={"event": "source-failed"})
        while not self._survey.ends and not self._stop.wait(0.1):
            self._tell(missing)
            if time.monotonic() - self._began.asked_at > self._patience:
                raise AnomalyError(missing)
        return not self._stop.is_set()

    def join(self, manifest: Manifest, topics: Topics) -> ClusterDefinition | None:
        """None if the worker is to end before any record has come."""
        settings = settings_of(self._pipeline)
        manifest.catch_up()
        if not manifest.definition and (batch := self._first_batch(manifest)):
            manifest.propose(definition=self._definition(batch), first_settings=settings)
        elif manifest.definition and manifest.settings != settings and not topics.has_workers():
            self._check_plan(manifest, topics)
            log.info("the cluster's settings have changed", extra={"event": "settings-changed"})
            manifest.propose(settings=settings)
        if manifest.definition:
            self._check_plan(manifest, topics)
            check_settings(settings, manifest, topics)
        return manifest.definition

    @property
    def _survey(self) -> Survey:
        assert self._surveyor.latest
        return self._surveyor.latest

    def _first_batch(self, manifest: Manifest) -> Batch | None:
        """The slot depends on the input, so look at it as the service would. Nothing is committed."""
        engine = Engine(self._pipeline.profile)
        with closing(TopicSource(self._pipeline)) as source:
            source.open(None)
            log.info(f"waiting for a first record on {source.tally.name}", extra={"event": "waiting"})
            while not (self._stop.is_set() or manifest.definition):
                is_over = source.quiet_seconds >= self._patience
                step = source.drain(True) if is_over else source.poll(engine)
                for _, message in step.arrivals if step else ():
                    if message.batch.rows.size:
                        return message.batch
                if is_over and source.tally.warnings:
                    raise AnomalyError(f"{source.tally.name} holds no record: {source.tally.warnings[0]}")
                if is_over:
                    break
                self._tell(next(iter(source.tally.warnings), "waiting for a first record"))
                manifest.refresh()
        return None

    def _definition(self, batch: Batch) -> ClusterDefinition:
        pipeline = self._pipeline
        choose = Reference(pipeline.reference).timing_for if pipeline.reference else choose_timing
        plan = ClusterPlan(
            choose(batch, pipeline.profile), pipeline.cluster.shards, (batch.step_ns, batch.phase_ns)
        )
        skipped = self._began.ends if pipeline.source.start == "latest" else {}
        return ClusterDefinition(
            plan, uuid.uuid4().hex[:12], self._survey.topic_id, [at for _, at in sorted(skipped.items())]
        )

    def _check_plan(self, manifest: Manifest, topics: Topics) -> None:
        definition = manifest.definition
        assert definition
        plan, slot, cluster = definition.plan, self._pipeline.profile.slot, self._pipeline.cluster
        if definition.topic_id != self._survey.topic_id:
            fact = f"read another topic than the present {topics.source.name}"
        elif manifest.has_committed and not topics.has_offsets():
            fact = "has lost its offsets, which a broker forgets after a long stop"
        elif "shards" in cluster.model_fields_set and cluster.shards != plan.shards:
            fact = f"has {plan.shards} shards, not {cluster.shards}"
        elif slot and round(slot * SECOND_NS) != plan.timing.slot_ns:
            fact = (
                f"has slots of {format_duration(plan.timing.grid.slot_seconds)}, not {format_duration(slot)}"
            )
        else:
            return
        raise AnomalyError(
            f"the cluster {topics.group} {fact}; set a new `name` in [cluster] to start afresh"
        )
