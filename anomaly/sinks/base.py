"""The interface of a sink, the same for a replay, the service and a cluster."""

from typing import TYPE_CHECKING, ClassVar

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError

if TYPE_CHECKING:
    from anomaly.sinks.target import Target


class RefusedError(AnomalyError):
    """The receiver will never take these messages, though it may take the next."""


class Sink:
    """Any failure is an AnomalyError that names the target. After one, the sink is closed and opened anew."""

    batch_size: ClassVar[int] = 200  # the most that `send` is given
    settings: ClassVar[tuple[str, ...]] = ()  # the keys of [[sinks]] that only this kind takes
    secret_url: ClassVar[bool] = False  # if so, only the URL's scheme and host are ever shown

    def __init__(self, target: "Target") -> None:
        self._target = target

    @classmethod
    def checked(cls, target: "Target") -> "Target":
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
