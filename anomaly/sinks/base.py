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


class RefusedError(AnomalyError):
    """The receiver will never take these messages, though it may take the next."""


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
    timeout_seconds: float = 5
    retries: int = 3

    def __str__(self) -> str:
        """Safe to log."""
        if self.sink.secret_url:
            parts = urlsplit(self.place)
            return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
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
        return self.sink(replace(self, live=live))


class Sink:
    """Any failure is an AnomalyError that names the target. After one, the sink is closed and opened anew."""

    batch_size: ClassVar[int] = 200  # the most that `send` is given
    settings: ClassVar[tuple[str, ...]] = ()  # the keys of [[sinks]] that only this kind takes
    secret_url: ClassVar[bool] = False  # if so, only the URL's scheme and host are ever shown

    def __init__(self, target: Target) -> None:
        self._target = target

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

    def describe(self, overview: Overview) -> None:
        """Called now and then, and before `close`."""

    def close(self) -> None:
        pass


def message_key(alert: Alert) -> str:
    """Tells one message from every other, and is the same when it is sent again."""
    return f"{alert['id']}-{alert['revision']}"
