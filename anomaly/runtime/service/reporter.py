"""Tells people how the service is doing: the log, the monitor and the console's store."""

import time

from anomaly.alerts.overview import Overview
from anomaly.runtime.engine import Engine
from anomaly.runtime.service.committer import Committer
from anomaly.runtime.service.delivery import Delivery
from anomaly.runtime.service.metrics import SinkStatus, Status
from anomaly.runtime.service.monitor import Monitor
from anomaly.runtime.service.run_log import RunLog
from anomaly.runtime.service.source import RecordSource

_STATUS_SECONDS, _DESCRIBE_SECONDS = 1, 5
_TIME_PER_COST = 50


class Reporter:
    def __init__(
        self, monitor: Monitor, source: RecordSource, committer: Committer, delivery: Delivery
    ) -> None:
        self._monitor, self._source, self._committer, self._delivery = monitor, source, committer, delivery
        self._run_log = RunLog(source.tally.name)
        self._due_at = self._describe_at = 0.0

    @property
    def is_silent(self) -> bool:
        return self._run_log.silence is not None

    def note_silence(self, seconds: float | None) -> None:
        """None when records come again."""
        self._due_at = self._describe_at = 0
        self._run_log.note_silence(seconds)

    def refresh(self, last: bool = False) -> None:
        """Cheap to call often."""
        now, run_log = time.monotonic(), self._run_log
        if now < self._due_at and not last:
            return
        engine = self._committer.runner.engine
        overview = engine.overview()
        overview["inputs"] = [tally.as_json() for tally in self._source.tallies]
        failure = self._source.failure
        problems = [str(problem) for problem in (failure, run_log.silence) if problem]
        problems += [str(each.failure) for each in self._delivery.threads if each.failure]
        overview["notices"] += problems
        self._monitor.status = self._status(engine, overview, problems)
        run_log.note_warnings(self._source.tallies)
        run_log.note_failure(failure)
        run_log.note_overview(overview)
        if now >= self._describe_at or last:
            self._delivery.wake(overview)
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
