"""The interface of a sink, the same for a replay, the service and a cluster, and the target that it opens."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar
from urllib.parse import urlsplit

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import KafkaSettings, Topic, parse_topic
from anomaly.core.secret import Secret
from anomaly.sinks.sent import SentAlerts
from anomaly.sinks.wanted import Wanted


class RefusedError(AnomalyError):
    """The receiver would not take these messages. Only if it takes others is the fault theirs."""


class BusyError(AnomalyError):
    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds  # that the receiver asks for


@dataclass(frozen=True)
class Target:
    kind: str
    sink: "type[Sink]"
    place: str = field(repr=False)
    format: str = "native"
    kafka: KafkaSettings | None = None
    live: bool = False  # a pipeline adds to what an earlier run sent, where a replay replaces it
    transactions: bool = True
    transactional_id: str | None = None
    authorization: Secret | None = None
    headers: tuple[tuple[str, str | Secret], ...] = field(default=(), repr=False)
    timeout_seconds: float = 30
    retries: int = 3
    wanted: Wanted = field(default_factory=Wanted)
    console: str = "http://127.0.0.1:8080"
    store: Path | None = None  # whose silences hold for notifications
    sent: SentAlerts = field(default_factory=SentAlerts, compare=False, repr=False)  # outlasts a reopening

    def __str__(self) -> str:
        """Safe to log."""
        if self.sink.secret_url:
            return self.sink.shown(self.place)
        return "standard output" if self.place == "-" else self.place

    @property
    def is_remote(self) -> bool:
        return self.kind not in ("lines", "store")

    @property
    def topic(self) -> Topic:
        return parse_topic(self.place, self.kafka)

    @property
    def path(self) -> Path | None:
        return None if self.is_remote or self.place == "-" else Path(self.place)

    @property
    def identity(self) -> str:
        """The same for two spellings of one place."""
        return str(self.path.resolve()) if self.path else self.place

    def open(self, live: bool = False) -> "Sink":
        sink = self.sink(target := replace(self, live=live))
        return sink if self.wanted == Wanted() or sink.chooses else _Filtered(target, sink)


class Sink:
    """Any failure is an AnomalyError that names the target. After one, the sink is closed and opened anew."""

    batch_size = 200  # the most that `send` is given
    settings: ClassVar[tuple[str, ...]] = ()  # the keys of [[sinks]] that only this kind takes
    secret_url: ClassVar[bool] = False  # if so, only what `shown` gives is ever shown

    chooses: ClassVar[bool] = False  # it applies `Target.wanted` itself

    def __init__(self, target: Target) -> None:
        self._target = target

    @staticmethod
    def shown(url: str) -> str:
        parts = urlsplit(url)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"

    @classmethod
    def checked(cls, target: Target) -> Target:
        """The target in its usual spelling, or an error if it can never work. Touches nothing."""
        return target

    def resume(self, alerts: list[Alert]) -> int:
        """Called first when live: how many of these had arrived before a crash."""
        return 0

    def send(self, alerts: list[Alert]) -> None:
        """Returns once the receiver has them."""
        raise NotImplementedError

    def takes(self, alerts: list[Alert]) -> bool:
        """Whether `send` would pass any of them on."""
        return True

    def pause_seconds(self) -> float:
        """How long messages should gather before the next `send`."""
        return 0.0

    def describe(self, overview: Overview) -> None:
        """Called now and then, and before `close`."""

    def close(self) -> None:
        pass


class _Filtered(Sink):
    """An alert that has passed once is followed to its end, even if its type or point changes."""

    def __init__(self, target: Target, sink: Sink) -> None:
        super().__init__(target)
        self._sink, self.batch_size = sink, sink.batch_size

    def resume(self, alerts: list[Alert]) -> int:
        chosen = self._chosen(alerts)
        count = self._sink.resume(chosen)
        self._target.sent.note(chosen[:count])
        return alerts.index(chosen[count - 1]) + 1 if count else 0

    def send(self, alerts: list[Alert]) -> None:
        if chosen := self._chosen(alerts):
            self._sink.send(chosen)
            self._target.sent.note(chosen)

    def takes(self, alerts: list[Alert]) -> bool:
        return bool(self._chosen(alerts))

    def describe(self, overview: Overview) -> None:
        self._sink.describe(overview)

    def close(self) -> None:
        self._sink.close()

    def _chosen(self, alerts: list[Alert]) -> list[Alert]:
        followed, chosen = set(self._target.sent.severities), []
        for alert in alerts:
            if alert["id"] in followed or self._target.wanted.passes(alert):
                followed.add(alert["id"])
                chosen.append(alert)
        return chosen


def message_key(alert: Alert) -> str:
    """Tells one message from every other, and is the same when it is sent again."""
    return f"{alert['id']}-{alert['revision']}"
