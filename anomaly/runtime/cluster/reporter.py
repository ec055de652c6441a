"""What one worker tells people: its log and its metrics."""

import logging
import time

from anomaly.rates.clock import NEVER
from anomaly.runtime.cluster.relay import Relay
from anomaly.runtime.cluster.tasks import Tasks
from anomaly.runtime.service.metrics import SinkStatus, Status
from anomaly.runtime.service.monitor import Monitor

_STATUS_SECONDS = 0.5

log = logging.getLogger(__name__)


class Reporter:
    """Only the worker that holds the last stage has the engine's metrics, so a sum over workers is right."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._due_at = 0.0
        self._held: object = None
        self._said: set[str] = set()
        self._verdict = "no-data"

    def not_ready(self, problem: str) -> None:
        self._monitor.status = Status(problems=[problem])

    def refresh(self, tasks: Tasks, relays: list[Relay], failure: object, silent: bool) -> None:
        if tasks.places is not self._held:
            self._held = tasks.places
            self._log_assignment(tasks)
        if time.monotonic() < self._due_at:
            return
        self._due_at = time.monotonic() + _STATUS_SECONDS
        couriers = [relay.courier for relay in relays]
        problems = [failure, silent and "the source is silent", *(each.failure for each in couriers)]
        watermark_ns = min(
            (each.stage.progress.watermark_ns for each in tasks.shards.values()), default=NEVER
        )
        self._monitor.status = Status(
            tasks.output.overview,
            [str(problem) for problem in problems if problem],
            source_up=not failure,
            silent=silent,
            watermark_ns=None if watermark_ns == NEVER else watermark_ns,
            lag=tasks.lag(),
            sinks=[
                SinkStatus(
                    each.name, not each.failure, each.waiting, each.delivered, each.refused, each.failures
                )
                for each in couriers
            ],
            checkpoints=tasks.flushes,
        )
        self._log_news(tasks)

    def log_end(self, tasks: Tasks) -> None:
        self._log_news(tasks)
        if overview := tasks.output.overview:
            counts, verdict = overview["counts"], overview["verdict"]
            totals = f"{counts['records']:,} records and {counts['opened']:,} alerts so far."
            dropped = overview["dropped"] | overview["inputs"][0]["skipped"]
            fields = {"event": "summary", "verdict": verdict, "counts": counts, "dropped": dropped}
            level = logging.INFO if verdict == "judged" else logging.WARNING
            log.log(level, f"{overview['explanation']} {totals}", extra=fields)

    def _log_assignment(self, tasks: Tasks) -> None:
        if tasks.places:
            lanes, shards = sorted(tasks.lanes), sorted(tasks.shards)
            fields = {
                "event": "assigned",
                "partitions": lanes,
                "shards": shards,
                "alerts": bool(tasks.merger),
            }
            alerts = ", and the alerts" if tasks.merger else ""
            log.info(f"this worker has partitions {lanes}, shards {shards}{alerts}", extra=fields)

    def _log_news(self, tasks: Tasks) -> None:
        for lane in tasks.lanes.values():
            for warning in set(lane.tally.warnings) - self._said:
                self._said.add(warning)
                log.warning(f"{lane.tally.name}: {warning}", extra={"event": "input-warning"})
        if (overview := tasks.output.overview) and overview["verdict"] != self._verdict:
            self._verdict = overview["verdict"]
            log.info(
                overview["explanation"],
                extra={"event": "judging" if self._verdict == "judged" else "learning"},
            )
