"""What every sink offers."""

from typing import Protocol

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview


class Sink(Protocol):
    """A failure is an AnomalyError that names the sink."""

    def send(self, alerts: list[Alert]) -> None: ...

    def describe(self, overview: Overview) -> None:
        """Called now and then, and before `close`. Most sinks have no use for it."""
        return None

    def close(self) -> None:
        """Returns once everything sent has been confirmed."""


def message_key(alert: Alert) -> str:
    """Tells one message from every other, and is the same when it is sent again."""
    return f"{alert['id']}-{alert['revision']}"
