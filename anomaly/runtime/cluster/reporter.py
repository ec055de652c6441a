"""What one worker tells people: its log and its metrics."""

import logging
import time
from dataclasses import replace

from anomaly.core.errors import AnomalyError
from anomaly.rates.time.clock import NEVER
from anomaly.runtime.cluster.inactivity import InactivityTimer
from anomaly.runtime.cluster.relay import Relay
from anomaly.runtime.cluster.tasks import Tasks
from anomaly.runtime.service.input_health import InputFacts, InputHealth
from anomaly.runtime.service.metrics import SinkStatus, Status
from anomaly.runtime.service.monitor import Monitor
from anomaly.runtime.service.run_log import RunLog

_STATUS_SECONDS = 0.5
_SUMMARIES_SECONDS = 12  # news of exporters comes with the shards' summaries, and may be two of those old

log = logging.getLogger(__name__)


class WorkerReporter:
    """Only the worker that holds the last stage has the engine's metrics, so a sum over workers is right."""

    def __init__(self, monitor: Monitor, source: str) -> None:
        self._monitor, self._run_log = monitor, RunLog(source)
        self._due_at = 0.0
        self._held: object = None
        self._source, self._health = source, InputHealth(source)
        self._heard_at = 0.0
        self._ends: list[int] = []

    def not_ready(self, problem: str) -> None:
        self._monitor.status = Status(problems=[problem])

    def note_failure(self, failure: AnomalyError | None) -> None:
        """Of the source. It is told apart from `refresh`, which is not called while the worker rejoins."""
        self._run_log.note_failure(failure)
        if failure:
            self._monitor.status = replace(self._monitor.status, problems=[str(failure)], source_up=False)

    def refresh(
        self,
        tasks: Tasks,
        relays: list[Relay],
        failure: AnomalyError | None,
        timer: InactivityTimer,
        silent_after: float,
    ) -> None:
        if tasks.places is not self._held:
            self._held = tasks.places
            self._log_assignment(tasks)
        if time.monotonic() < self._due_at:
            return
        self._due_at = time.monotonic() + _STATUS_SECONDS
        silent_seconds = timer.seconds if timer.seconds >= silent_after else None
        if timer.ends != self._ends:
            self._heard_at, self._ends = time.time() if self._ends else 0.0, timer.ends
        if tasks.merger and not tasks.merger.stage.has_finished:
            heard = tasks.merger.stage.heard() | {self._source: self._heard_at}
            facts = InputFacts(
                tasks.output.overview, heard, max(silent_after, _SUMMARIES_SECONDS), silent_seconds, failure
            )
            tasks.report_troubles(self._health.review(facts, tasks.troubles))
        if not failure:
            self._run_log.note_silence(silent_seconds)
        threads = [relay.thread for relay in relays]
        problems: list[object] = [failure, self._run_log.silence, *(each.failure for each in threads)]
        problems += [alert["summary"] for alert in tasks.troubles.values() if not self._run_log.silence]
        self._monitor.status = Status(
            tasks.output.overview,
            [str(problem) for problem in problems if problem],
            source_up=not failure,
            silent=self._run_log.silence is not None,
            watermark_ns=min((each.stage.watermark.time_ns for each in tasks.shards.values()), default=NEVER),
            lag=tasks.lag(),
            sinks=list(map(SinkStatus.of, threads)),
            checkpoints=tasks.flushes,
        )
        self._log_changes(tasks)

    def log_end(self, tasks: Tasks) -> None:
        self._log_changes(tasks)
        if overview := tasks.output.overview:
            self._run_log.log_summary(overview)

    def _log_assignment(self, tasks: Tasks) -> None:
        if tasks.places:
            partitions, shards = sorted(tasks.reducers), sorted(tasks.shards)
            held = {"partitions": partitions, "shards": shards, "alerts": bool(tasks.merger)}
            fields = {"event": "assigned"} | held
            alerts = ", and the alerts" if tasks.merger else ""
            log.info(f"this worker has partitions {partitions}, shards {shards}{alerts}", extra=fields)

    def _log_changes(self, tasks: Tasks) -> None:
        self._run_log.note_warnings(reducer.tally for reducer in tasks.reducers.values())
        if overview := tasks.output.overview:
            self._run_log.note_overview(overview)
