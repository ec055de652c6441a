"""Tells people how the service is doing: the log, the monitor and the console's store."""

import logging
import time

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.units import format_duration
from anomaly.rates.clock import NEVER
from anomaly.runtime.engine import Engine
from anomaly.runtime.service.delivery import Delivery
from anomaly.runtime.service.keeper import Keeper
from anomaly.runtime.service.metrics import SinkStatus, Status
from anomaly.runtime.service.monitor import Monitor
from anomaly.runtime.service.source import Source

_STATUS_SECONDS, _DESCRIBE_SECONDS, _DROPS_SECONDS = 1, 5, 60
_TIME_PER_COST = 50

log = logging.getLogger(__name__)


class Reporter:
    def __init__(self, monitor: Monitor, source: Source, keeper: Keeper, delivery: Delivery) -> None:
        self.silence: str | None = None  # the notice, while the source is silent
        self._monitor, self._source, self._keeper, self._delivery = monitor, source, keeper, delivery
        self._due_at = self._describe_at = self._drops_at = 0.0
        self._warned: set[str] = set()
        self._failure: str | None = None
        self._verdict = "no-data"
        self._dropped: dict[str, int] | None = None

    def note_alerts(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            fields = {"event": f"alert-{alert['status']}", "id": alert["id"], "point": alert["point"]}
            level = logging.DEBUG if alert["status"] == "update" else logging.INFO
            log.log(level, f"{alert['status']}: {alert['summary']}", extra=fields)

    def note_silence(self, seconds: float | None) -> None:
        """None when records come again."""
        name, self._due_at, self._describe_at = self._source.tally.name, 0, 0
        if seconds is None:
            self.silence = None
            log.info(f"{name}: records are arriving again", extra={"event": "source-resumed"})
        else:
            self.silence = (
                f"{name} is silent: nothing for {format_duration(round(seconds))}, so nothing is judged"
            )
            log.warning(self.silence, extra={"event": "source-silent"})

    def refresh(self, engine: Engine, last: bool = False) -> None:
        """Cheap to call often."""
        now = time.monotonic()
        if now < self._due_at and not last:
            return
        overview = engine.overview()
        overview["inputs"] = [tally.as_json() for tally in self._source.tallies]
        failure = self._source.failure
        problems = [str(problem) for problem in (failure, self.silence) if problem]
        problems += [str(each.failure) for each in self._delivery.couriers if each.failure]
        overview["notices"] += problems
        self._monitor.status = self._status(engine, overview, problems)
        self._log_changes(overview, str(failure) if failure else None)
        if now >= self._drops_at or last:
            self._log_drops(overview)
            self._drops_at = now + _DROPS_SECONDS
        if now >= self._describe_at or last:
            self._delivery.wake(overview)
            self._keeper.tidy()
            self._describe_at = now + _DESCRIBE_SECONDS
        if last:
            self._log_end(overview)
        self._due_at = now + min(
            max(_STATUS_SECONDS, _TIME_PER_COST * (time.monotonic() - now)), _DESCRIBE_SECONDS
        )

    def _status(self, engine: Engine, overview: Overview, problems: list[str]) -> Status:
        delivery, checkpoints = self._delivery, self._keeper.checkpoints
        watermark_ns = engine.lanes.watermark_ns
        return Status(
            overview,
            problems,
            source_up=self._source.failure is None,
            silent=self.silence is not None,
            watermark_ns=None if watermark_ns == NEVER else watermark_ns,
            lag=self._source.lag,
            sinks=[
                SinkStatus(
                    each.name, not each.failure, each.waiting, each.delivered, each.refused, each.failures
                )
                for each in delivery.couriers
            ],
            dropped={"dead letter beyond the outbox's limit": delivery.dead_letters_dropped},
            checkpoints=checkpoints.written if checkpoints else 0,
            checkpoint_seconds=checkpoints.cost_seconds if checkpoints else 0,
            journal_bytes=self._keeper.folder.journal_bytes if self._keeper.folder else 0,
        )

    def _log_changes(self, overview: Overview, failure: str | None) -> None:
        for tally in overview["inputs"]:
            for warning in tally["warnings"]:
                if (message := f"{tally['input']}: {warning}") not in self._warned:
                    self._warned.add(message)
                    log.warning(message, extra={"event": "input-warning"})
        if failure and not self._failure:
            log.warning(f"{failure}; waiting for it", extra={"event": "source-failed"})
        elif self._failure and not failure:
            log.info(f"{self._source.tally.name} can be read now", extra={"event": "source-recovered"})
        self._failure = failure
        if overview["verdict"] != self._verdict:
            self._verdict = overview["verdict"]
            judged = self._verdict == "judged"
            message = "judging traffic" if judged else "learning what is normal; nothing is judged yet"
            log.info(message, extra={"event": "judging" if judged else "learning"})

    def _log_drops(self, overview: Overview) -> None:
        dropped = dict(overview["dropped"])
        for tally in overview["inputs"]:
            dropped |= {cause: dropped.get(cause, 0) + count for cause, count in tally["skipped"].items()}
        before, self._dropped = overview["dropped"] if self._dropped is None else self._dropped, dropped
        if new := {
            cause: more for cause, count in dropped.items() if (more := count - before.get(cause, 0)) > 0
        }:
            listed = "; ".join(f"{cause}: {count:,}" for cause, count in new.items())
            log.info(f"left out: {listed}", extra={"event": "dropped", "dropped": new})

    def _log_end(self, overview: Overview) -> None:
        counts = overview["counts"]
        totals = f"{counts['records']:,} records and {counts.get('opened', 0):,} alerts so far."
        level = logging.INFO if overview["verdict"] == "judged" else logging.WARNING
        fields = {
            "event": "summary",
            "verdict": overview["verdict"],
            "counts": counts,
            "dropped": overview["dropped"],
        }
        log.log(level, f"{overview['explanation']} {totals}", extra=fields)
