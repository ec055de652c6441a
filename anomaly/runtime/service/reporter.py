"""Tells people how the service is doing: the log, the monitor and the console's store."""

import time

from anomaly.alerts.overview import Overview
from anomaly.runtime.engine import Engine
from anomaly.runtime.service.committer import Committer
from anomaly.runtime.service.delivery import Delivery
from anomaly.runtime.service.input_health import InputFacts, InputHealth
from anomaly.runtime.service.metrics import SinkStatus, Status
from anomaly.runtime.service.monitor import Monitor
from anomaly.runtime.service.run_log import RunLog, log_alerts
from anomaly.runtime.service.source import RecordSource
from anomaly.runtime.service.step import Step

_STATUS_SECONDS, _DESCRIBE_SECONDS = 1, 5
_TIME_PER_COST = 50


class Reporter:
    def __init__(
        self, monitor: Monitor, source: RecordSource, committer: Committer, delivery: Delivery
    ) -> None:
        self._monitor, self._source, self._committer, self._delivery = monitor, source, committer, delivery
        self._run_log = RunLog(source.tally.name)
        self._due_at = self._describe_at = 0.0
        self._health = InputHealth(source.tally.name)
        self._problems: list[str] = []

    @property
    def is_silent(self) -> bool:
        return self._run_log.silence is not None

    def note_silence(self, seconds: float | None) -> None:
        """None when records come again."""
        self._due_at = self._describe_at = 0
        self._run_log.note_silence(seconds)

    def refresh(self, last: bool = False, silent_after: float | None = None) -> None:
        """Cheap to call often. With `silent_after`, trouble with the input raises alerts."""
        now, run_log = time.monotonic(), self._run_log
        if now < self._due_at and not last:
            return
        engine = self._committer.runner.engine
        overview = engine.overview()
        overview["inputs"] = [tally.as_json() for tally in self._source.tallies]
        failure = self._source.failure
        troubles = self._committer.runner.troubles
        if silent_after is not None:
            silent_seconds = self._source.quiet_seconds if self.is_silent else None
            if silent_seconds is not None and silent_seconds < silent_after:
                silent_seconds = None
            facts = InputFacts(overview, self._source.heard, silent_after, silent_seconds, failure)
            if messages := self._health.review(facts, troubles):
                log_alerts(self._committer.commit(Step(troubles=messages)))
        problems = [str(problem) for problem in (failure, run_log.silence) if problem]
        problems += [alert["summary"] for alert in troubles.values() if not run_log.silence]
        problems += [str(each.failure) for each in self._delivery.threads if each.failure]
        overview["notices"] += problems
        overview["problems"] = problems
        if history := self._committer.history:
            history.recorder.describe(overview)
        self._monitor.status = self._status(engine, overview, problems)
        run_log.note_warnings(self._source.tallies)
        run_log.note_failure(failure)
        run_log.note_overview(overview)
        if now >= self._describe_at or last or problems != self._problems:
            self._problems = problems
            self._delivery.wake(engine.with_silenced(overview))
            self._committer.trim()
            self._describe_at = now + _DESCRIBE_SECONDS
        if last:
            run_log.log_summary(overview)
        self._due_at = now + min(
            max(_STATUS_SECONDS, _TIME_PER_COST * (time.monotonic() - now)), _DESCRIBE_SECONDS
        )

    def _status(self, engine: Engine, overview: Overview, problems: list[str]) -> Status:
        delivery, checkpoints = self._delivery, self._committer.checkpoints
        return Status(
            overview,
            problems,
            source_up=self._source.failure is None,
            silent=self.is_silent,
            watermark_ns=engine.watermark.time_ns,
            lag=self._source.lag,
            sinks=list(map(SinkStatus.of, delivery.threads)),
            dropped={"dead letter beyond the outbox's limit": delivery.dead_letters_dropped},
            checkpoints=checkpoints.written if checkpoints else 0,
            checkpoint_seconds=checkpoints.cost_seconds if checkpoints else 0,
            journal_bytes=self._committer.folder.journal_bytes if self._committer.folder else 0,
        )
