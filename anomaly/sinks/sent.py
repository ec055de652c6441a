"""The open alerts that a choosy sink has passed on, and at which severity."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from anomaly.alerts.message import Alert
from anomaly.core.errors import AnomalyError
from anomaly.core.state import StoredFormat, write_atomically

SENT = StoredFormat("sent alerts")


class SentAlerts:
    """Losing the file costs only a repeated notification, so its failures stop nothing."""

    def __init__(self, path: Path | None = None) -> None:
        self.severities: dict[str, str] = {}
        self._path = path
        if path:
            with suppress(OSError, AnomalyError):
                self.severities = SENT.decode(path.read_bytes())

    def note(self, alerts: Iterable[Alert]) -> None:
        before = dict(self.severities)
        for alert in alerts:
            self.severities[alert["id"]] = alert["severity"]
            if alert["status"] == "closed":
                del self.severities[alert["id"]]
        if self._path and self.severities != before:
            with suppress(OSError):
                write_atomically(self._path, SENT.encode(self.severities))
