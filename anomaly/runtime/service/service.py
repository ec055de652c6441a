"""`anomaly run`: a source, the engine and the sinks, until told to stop."""

import logging
import threading
import time
from contextlib import ExitStack, closing, suppress

from anomaly.core.errors import AnomalyError
from anomaly.runtime.service.committer import Committer
from anomaly.runtime.service.delivery import Delivery
from anomaly.runtime.service.folder import StateFolder
from anomaly.runtime.service.monitor import Monitor
from anomaly.runtime.service.pipeline import OUTAGE_SECONDS, Pipeline
from anomaly.runtime.service.precompile import precompile
from anomaly.runtime.service.reporter import Reporter
from anomaly.runtime.service.run_log import log_alerts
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
            self._commit(step)
            if step.records and self._reporter.is_silent:
                self._reporter.note_silence(None)
        elif not self._reporter.is_silent and (quiet := self._source.quiet_seconds) >= self._silent_after():
            self._commit(Step(then="flush"))
            self._reporter.note_silence(quiet)
        self._committer.checkpoint()
        self._delivery.check()
        self._reporter.refresh()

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
            self._commit(Step(then="finish"))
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
