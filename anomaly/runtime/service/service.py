"""`anomaly run`: a source, the engine and the sinks, until told to stop."""

import logging
import threading
import time
from contextlib import ExitStack, closing, suppress

from anomaly.core.errors import AnomalyError
from anomaly.ingest.topics.future import is_stranded
from anomaly.rates.time.delays import FlowDelays
from anomaly.runtime.service.committer import Committer
from anomaly.runtime.service.delivery import Delivery
from anomaly.runtime.service.folder import StateFolder
from anomaly.runtime.service.input_health import ended_with_the_input, note_exporters
from anomaly.runtime.service.mitigating import Mitigating
from anomaly.runtime.service.monitor import Monitor
from anomaly.runtime.service.pipeline import OUTAGE_SECONDS, Pipeline
from anomaly.runtime.service.precompile import precompile
from anomaly.runtime.service.reporter import Reporter
from anomaly.runtime.service.run_log import REWOUND, log_alerts, log_lateness
from anomaly.runtime.service.source import RecordSource
from anomaly.runtime.service.sources import make_source
from anomaly.runtime.service.step import Step
from anomaly.sinks.outbox import Outbox

_STOPPING_SECONDS = 5

log = logging.getLogger(__name__)


def run_pipeline(pipeline: Pipeline, stop: threading.Event) -> None:
    """Returns at the end of the input, after `until_idle` without any, or soon after `stop` is set."""
    with ExitStack() as stack:
        folder = stack.enter_context(closing(StateFolder(pipeline.state))) if pipeline.state else None
        source = stack.enter_context(closing(make_source(pipeline, stop)))
        monitor = stack.enter_context(Monitor(pipeline.monitor.listen))
        outbox = stack.enter_context(closing(folder.open_outbox() if folder else Outbox(None)))
        delivery = stack.enter_context(
            closing(Delivery(pipeline, outbox, folder.read_name() if folder else None))
        )
        committer = stack.enter_context(closing(Committer(pipeline, folder, delivery)))
        committer.recover()
        position = committer.runner.position
        if position and position["source"] != source.identity:
            log.info(
                "the source has changed, so it is read from its start", extra={"event": "source-changed"}
            )
            position = None
        source.open(position)
        delivery.start()
        mitigating = stack.enter_context(Mitigating(pipeline))
        monitor.other_failure = lambda: mitigating.failure
        names = [thread.name for thread in delivery.threads[: len(pipeline.sinks)]]
        log.info(
            f"reading {source.tally.name}; alerts go to {', '.join(names)}",
            extra={"event": "started", "source": source.tally.name, "sinks": names},
        )
        if pipeline.until_idle is None and pipeline.source.kind != "files":
            precompile()
        _Run(pipeline, source, committer, delivery, monitor, stop).run()
    log.info("stopped", extra={"event": "stopped"})


class _Run:
    def __init__(
        self,
        pipeline: Pipeline,
        source: RecordSource,
        committer: Committer,
        delivery: Delivery,
        monitor: Monitor,
        stop: threading.Event,
    ) -> None:
        self._pipeline, self._source, self._committer = pipeline, source, committer
        self._delivery, self._stop = delivery, stop
        self._reporter = Reporter(monitor, source, committer, delivery)
        self._readable_at = time.monotonic()
        self._is_live, self._delays = pipeline.source.kind != "files", FlowDelays()

    def run(self) -> None:
        try:
            while not (self._stop.is_set() or self._is_over()):
                self._turn()
        except AnomalyError:
            with suppress(AnomalyError):
                for _ in self._delivery.waits(_STOPPING_SECONDS):
                    pass  # what was raised before the failure still goes out
            raise
        self._end()

    def _turn(self) -> None:
        step = self._source.poll(self._committer.runner.engine)
        if step:
            self._take(step)
        elif not self._reporter.is_silent and (quiet := self._source.quiet_seconds) >= self._silent_after():
            self._commit(Step(then="flush"))
            self._reporter.note_silence(quiet)
        self._committer.checkpoint()
        self._delivery.check()
        self._reporter.refresh(silent_after=self._silent_after() if self._is_live else None)

    def _take(self, step: Step) -> None:
        engine = self._committer.runner.engine
        for partition, (batch, clock, _) in step.arrivals if self._is_live else ():
            reached_ns = max(engine.watermark.reached_ns(partition), engine.watermark.time_ns)
            if is_stranded(reached_ns, batch, engine.lateness_ns):
                log.warning(REWOUND, extra={"event": "clock-rewound"})
                self._commit(Step(then="rewind"))
            if not clock:
                self._delays.add(batch, engine.watermark.reached_ns(partition))
            note_exporters(self._source.heard, batch)
        if self._pipeline.profile.lateness is None and any(
            a.message.batch.kind == "flows" for a in step.arrivals
        ):
            lateness_ns = self._delays.lateness_ns(engine.lateness_ns, self._source.usual_delay_ns)
            if lateness_ns != engine.lateness_ns and (
                not engine.stages or engine.stages.timing.kind == "flows"
            ):
                step.lateness_ns = lateness_ns
                log_lateness(lateness_ns)
        self._commit(step)
        if step.records or step.dead_letters:
            self._source.heard[self._source.tally.name] = time.time()
            if self._reporter.is_silent:
                self._reporter.note_silence(None)

    def _commit(self, step: Step) -> None:
        log_alerts(self._committer.commit(step))

    def _is_over(self) -> bool:
        source, until_idle = self._source, self._pipeline.until_idle
        if source.has_ended or until_idle is None:
            return source.has_ended
        is_idle = source.quiet_seconds >= until_idle
        if not (failure := source.failure):
            self._readable_at = time.monotonic()
        elif is_idle or time.monotonic() - self._readable_at > max(until_idle, OUTAGE_SECONDS):
            raise failure
        return is_idle

    def _silent_after(self) -> float:
        stages = self._committer.runner.engine.stages
        return self._pipeline.silent_seconds(stages.timing if stages else None)

    def _end(self) -> None:
        """A stop with a state folder leaves slots and alerts open, for the next start to carry on with."""
        is_stopped, state = self._stop.is_set(), self._pipeline.state
        finishing = not (is_stopped and state)
        if step := self._source.drain(finishing):
            self._commit(step)
        if finishing:
            self._commit(Step(then="finish", troubles=ended_with_the_input(self._committer.runner.troubles)))
        self._reporter.refresh(last=True)
        self._committer.checkpoint(last=True)
        self._await_delivery()
        if (left := self._delivery.undelivered()) and finishing:
            raise AnomalyError(left)
        if left:
            log.warning(left, extra={"event": "messages-waiting"})

    def _await_delivery(self) -> None:
        """Once told to stop it has a few seconds in all, even for a sink that is only slow."""
        deadline = float("inf")
        for _ in self._delivery.waits(OUTAGE_SECONDS):
            self._reporter.refresh()
            if self._stop.is_set():
                deadline = min(deadline, time.monotonic() + _STOPPING_SECONDS)
            if time.monotonic() > deadline:
                return
