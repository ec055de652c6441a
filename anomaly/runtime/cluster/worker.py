"""One worker of a cluster, from its start to its end."""

import logging
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

from confluent_kafka import KafkaException
from quixstreams.exceptions import QuixException

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import ensure_topic
from anomaly.ingest.topics.stalls import Stalls
from anomaly.ingest.topics.survey import Surveyor
from anomaly.runtime.cluster.application import Streams
from anomaly.runtime.cluster.inactivity import InactivityTimer
from anomaly.runtime.cluster.joining import Joining, check_settings, settings_of
from anomaly.runtime.cluster.manifest import ClusterDefinition, Manifest
from anomaly.runtime.cluster.partition_history import PartitionHistory
from anomaly.runtime.cluster.quix import PartitionsLostError
from anomaly.runtime.cluster.relay import Relay, sort_sinks
from anomaly.runtime.cluster.reporter import WorkerReporter
from anomaly.runtime.cluster.tasks import Tasks
from anomaly.runtime.cluster.topics import Topics, broker_errors
from anomaly.runtime.service.mitigating import Mitigating
from anomaly.runtime.service.monitor import Monitor
from anomaly.runtime.service.pipeline import OUTAGE_SECONDS, Pipeline
from anomaly.runtime.service.topic_source import topic_failure

TRIM_SECONDS = 60
_MOST_FAILURES = 5  # in a row, while the broker answers
_SOUND_FLUSHES = 3  # after which a failure is not in a row with the last

log = logging.getLogger(__name__)


def run_cluster(pipeline: Pipeline, stop: threading.Event) -> None:
    """Returns soon after `stop`, or with `until_idle` once the whole cluster has finished with the input."""
    if pipeline.source.kind != "kafka" or len(pipeline.source.places) > 1:
        raise AnomalyError("--cluster reads a topic; put the records on one with `anomaly publish`")
    with ExitStack() as stack, broker_errors(pipeline.topic):
        monitor, mitigating = stack.enter_context(Monitor(pipeline.monitor.listen)), Mitigating(pipeline)
        monitor.other_failure = lambda: mitigating.failure
        stack.enter_context(mitigating)
        reporter = WorkerReporter(monitor, str(pipeline.topic))
        surveyor = Surveyor(pipeline.topic)
        surveyor.start()
        stack.callback(surveyor.stop)
        if surveyor.failure:
            raise surveyor.failure
        for target in sort_sinks(pipeline).transactional:
            ensure_topic(target.topic)
        joining, topics = Joining(pipeline, surveyor, stop, reporter.not_ready), Topics(pipeline)
        if not joining.await_topic():
            return
        topics.create_manifest()
        manifest = stack.enter_context(closing(Manifest(topics)))
        if not (definition := joining.join(manifest, topics)):
            log.warning("No verdict: there was no traffic to judge.", extra={"event": "summary"})
            return
        folder = pipeline.state or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="anomaly-")))
        worker = _Worker(pipeline, topics, manifest, definition, surveyor, reporter, stop)
        stack.enter_context(closing(worker)).run(folder / f"cluster-{definition.identity}")
    log.info("stopped", extra={"event": "stopped"})


class _Worker:
    def __init__(
        self,
        pipeline: Pipeline,
        topics: Topics,
        manifest: Manifest,
        definition: ClusterDefinition,
        surveyor: Surveyor,
        reporter: WorkerReporter,
        stop: threading.Event,
    ) -> None:
        self._pipeline, self._topics, self._manifest = pipeline, topics, manifest
        self._definition = definition
        self._surveyor, self._reporter, self._stop = surveyor, reporter, stop
        self._settings = settings_of(pipeline)
        self._silent_after = pipeline.silent_seconds(definition.plan.timing)
        self._timer = InactivityTimer(pipeline.source.idle_after, self._silent_after, pipeline.until_idle)
        self._relays: list[Relay] = []
        self._streams: Streams | None = None
        self._partitions = self._failures = 0
        self._readable_at = self._trimmed_at = time.monotonic()
        self._is_over, self._stalls = False, Stalls()
        self._history = PartitionHistory(pipeline.history, definition.identity) if pipeline.history else None

    def run(self, folder: Path) -> None:
        self._topics.create_stages(self._definition.plan.shards)
        self._start_relays()
        threading.Thread(target=self._pass_stop_on, name="stopper", daemon=True).start()
        while not (self._stop.is_set() or self._is_over):
            try:
                self._serve(folder)
            # The client gives a SystemError if it makes a callback while an earlier one's error is pending.
            except (KafkaException, QuixException, RuntimeError, SystemError, PartitionsLostError) as error:
                self._rejoin_after(error)
        if self._is_over:
            self._await_relays()

    def close(self) -> None:
        for relay in self._relays:
            relay.close()
        if self._history:
            self._history.close()

    def _start_relays(self) -> None:
        sinks = sort_sinks(self._pipeline)
        for target in sinks.relayed:
            self._relays.append(Relay(target, self._topics, self._pipeline.cluster.session_seconds))
            self._relays[-1].start()
        names = [f"{target} exactly once" for target in sinks.transactional]
        names += [f"{target} at least once" for target in sinks.relayed]
        source, cluster = str(self._topics.source), self._topics.group
        log.info(
            f"reading {source} in the cluster {cluster}; alerts go to {', '.join(names)}",
            extra={"event": "started", "source": source, "cluster": cluster},
        )

    def _serve(self, folder: Path) -> None:
        definition, topics = self._definition, self._topics
        self._reporter.not_ready("joining the cluster")
        self._partitions = topics.create_stages(definition.plan.shards)
        self._streams = Streams(topics, self._pipeline.cluster, folder, definition.starts)
        self._note_survey()
        tasks = Tasks(
            self._pipeline, definition.plan, topics, self._streams, self._timer, self._on_tick, self._history
        )
        self._streams.serve(tasks, [topics.source.name, topics.sums, topics.findings], topics.fence)

    def _rejoin_after(self, error: BaseException) -> None:
        """Nothing of the failed transaction counts, so starting again from the last one is safe."""
        while isinstance(error, QuixException) and (cause := error.__cause__):
            error = cause
        if isinstance(error, AnomalyError) and not isinstance(error, PartitionsLostError):
            raise error
        text = error.args[0].str() if isinstance(error, KafkaException) else str(error)
        if self._stop.wait(0 if self._is_over else 1) or self._is_over:
            return
        self._note_survey()
        self._failures += not self._surveyor.failure
        if self._failures >= _MOST_FAILURES:
            raise AnomalyError(f"{self._topics.source}: {text}") from error
        log.warning(f"{text}; joining again from the last commit", extra={"event": "rejoining"})

    def _on_tick(self, tasks: Tasks) -> None:
        assert self._streams
        self._note_survey()
        self._topics.poll_errors()
        self._manifest.refresh()
        check_settings(self._settings, self._manifest, self._topics)
        self._wake_relays()
        timer, until_idle = self._timer, self._pipeline.until_idle
        self._stalls.note({} if self._surveyor.failure else tasks.waiting())
        self._reporter.refresh(tasks, self._relays, self._failure, timer, self._silent_after)
        if tasks.flushes >= _SOUND_FLUSHES:
            self._failures = 0
        if time.monotonic() - self._trimmed_at > TRIM_SECONDS and not self._failure:
            self._trim(tasks)
        # Even with nothing left to do it joins first, or no worker would have the summary to log.
        is_idle = bool(until_idle and timer.seconds >= until_idle) and self._streams.has_joined
        self._is_over = is_idle and self._manifest.finished == timer.ends
        if self._is_over or self._stop.is_set():
            self._reporter.log_end(tasks)
        if self._is_over or self._stop.is_set() or len(timer.ends) > self._partitions:
            self._streams.stop()  # new partitions need their changelog first

    def _trim(self, tasks: Tasks) -> None:
        self._trimmed_at, topics = time.monotonic(), self._topics
        try:
            if not self._manifest.has_committed and topics.has_offsets():
                self._manifest.propose(has_committed=True)
            topics.purge([place for place in tasks.places if place[0] != topics.source.name])
        except KafkaException as error:
            cause = error.args[0].str()
            log.warning(f"the cluster's topics cannot be trimmed: {cause}", extra={"event": "trim-failed"})

    @property
    def _failure(self) -> AnomalyError | None:
        source = self._topics.source
        return topic_failure(source, self._surveyor) or self._stalls.failure(source, self._topics.errors.last)

    def _note_survey(self) -> None:
        survey, failure, until_idle = self._surveyor.latest, self._failure, self._pipeline.until_idle
        self._reporter.note_failure(failure)
        if failure or not (survey and survey.ends):
            self._timer.note(None)
        elif survey.topic_id != self._definition.topic_id:
            raise AnomalyError(f"{self._topics.source}: the topic has been deleted and made again")
        else:
            self._timer.note(survey)
            self._readable_at = time.monotonic()
        if failure and until_idle and time.monotonic() - self._readable_at > max(until_idle, OUTAGE_SECONDS):
            raise failure

    def _wake_relays(self) -> None:
        for relay in self._relays:
            if relay.thread.fatal:
                raise relay.thread.fatal
            relay.thread.wake()

    def _await_relays(self) -> None:
        for relay in self._relays:
            thread, delivered, heard_at = relay.thread, -1, 0.0
            thread.hurry()
            while not relay.has_delivered_all() and not self._stop.wait(0.1):
                self._wake_relays()
                if thread.delivered != delivered:
                    delivered, heard_at = thread.delivered, time.monotonic()
                if thread.failure and time.monotonic() - heard_at > OUTAGE_SECONDS * thread.has_worked:
                    raise AnomalyError(f"{thread.failure}; its alerts wait in Kafka for the next start")

    def _pass_stop_on(self) -> None:
        """Ticks see a stop by themselves, but there are none during a recovery."""
        self._stop.wait()
        time.sleep(1)
        if self._streams:
            self._streams.stop()
