"""Logs alerts and changes of condition, for the service and for a cluster's worker."""

import logging
import time
from collections.abc import Iterable

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.text import plural
from anomaly.core.units import format_duration
from anomaly.ingest.tally import Tally
from anomaly.runtime.losses import all_dropped

REWOUND = (
    "the clock of the input stood in the future; it follows the records again, and keeps what it learned"
)
_DROPS_SECONDS = 60

log = logging.getLogger(__name__)


def log_alerts(alerts: Iterable[Alert]) -> None:
    for alert in alerts:
        fields = {"event": f"alert-{alert['status']}", "id": alert["id"], "point": alert["point"]}
        level = logging.DEBUG if alert["status"] == "update" else logging.INFO
        log.log(level, f"{alert['status']}: {alert['summary']}", extra=fields)


def log_lateness(lateness_ns: int) -> None:
    waited = format_duration(lateness_ns / 1e9)
    log.info(
        f"slots now wait {waited} for flows; floods alert at once as before", extra={"event": "lateness"}
    )


class RunLog:
    """It is told how things stand, however often, and logs each change once."""

    def __init__(self, source: str) -> None:
        self.silence: str | None = None  # the notice, while the source is silent
        self._source = source
        self._warned: set[str] = set()
        self._has_failed = False
        self._verdict = "no-data"
        self._dropped: dict[str, int] = {}
        self._drops_at = 0.0

    def note_silence(self, seconds: float | None) -> None:
        """None while records come."""
        if seconds is None and self.silence:
            self.silence = None
            log.info(f"{self._source}: records are arriving again", extra={"event": "source-resumed"})
        elif seconds is not None and not self.silence:
            lasted = format_duration(round(seconds, 1) if seconds < 1 else round(seconds))
            self.silence = f"{self._source} is silent: nothing for {lasted}, so nothing is judged"
            log.warning(self.silence, extra={"event": "source-silent"})

    def note_failure(self, failure: Exception | None) -> None:
        if failure and not self._has_failed:
            log.warning(f"{failure}; waiting for it", extra={"event": "source-failed"})
        elif self._has_failed and not failure:
            log.info(f"{self._source} can be read now", extra={"event": "source-recovered"})
        self._has_failed = failure is not None

    def note_warnings(self, tallies: Iterable[Tally]) -> None:
        for message in (f"{tally.name}: {warning}" for tally in tallies for warning in tally.warnings):
            if message not in self._warned:
                self._warned.add(message)
                log.warning(message, extra={"event": "input-warning"})

    def note_overview(self, overview: Overview) -> None:
        if overview["verdict"] != self._verdict:
            self._verdict = overview["verdict"]
            judged = self._verdict == "judged"
            message = (
                "judging traffic"
                if judged
                else "learning what is normal; until then only plain attacks alert"
            )
            log.info(message, extra={"event": "judging" if judged else "learning"})
        if time.monotonic() >= self._drops_at:
            self._log_drops(overview)

    def log_summary(self, overview: Overview) -> None:
        self._log_drops(overview)
        counts, verdict = overview["counts"], overview["verdict"]
        records, alerts = plural(counts["records"], "record"), plural(counts.get("opened", 0), "alert")
        totals = f"{records} and {alerts} so far."
        fields = {"event": "summary", "verdict": verdict, "counts": counts, "dropped": all_dropped(overview)}
        level = logging.INFO if verdict == "judged" else logging.WARNING
        log.log(level, f"{overview['explanation']} {totals}", extra=fields)

    def _log_drops(self, overview: Overview) -> None:
        before, self._dropped = self._dropped, all_dropped(overview)
        if grown := {cause: count for cause, count in self._dropped.items() if count > before.get(cause, 0)}:
            listed = "; ".join(f"{cause}: {count:,}" for cause, count in grown.items())
            log.info(f"left out so far: {listed}", extra={"event": "dropped", "dropped": grown})
            self._drops_at = time.monotonic() + _DROPS_SECONDS
