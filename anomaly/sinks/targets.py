"""Several sinks as one."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError
from anomaly.sinks.base import Sink
from anomaly.sinks.lines import LinesSink
from anomaly.sinks.target import Target, parse_target


class Sinks(Sink):
    """A sink that fails gets nothing more, the others carry on, and `close` raises the failure."""

    def __init__(self, targets: Sequence[Target], append: bool = False) -> None:
        self._sinks: list[Sink] = []
        self._failures: dict[Sink | Target, AnomalyError] = {}
        for target in targets:
            try:
                self._sinks.append(open_sink(target, append))
            except AnomalyError as error:
                self._failures[target] = error
        if not self._sinks:
            self.close()  # nothing is left to keep whole, so fail before the work rather than after

    def send(self, alerts: list[Alert]) -> None:
        self._each(lambda sink: sink.send(alerts))

    def describe(self, overview: Overview) -> None:
        self._each(lambda sink: sink.describe(overview))

    def close(self) -> None:
        self._each(lambda sink: sink.close(), even_failed=True)
        failures, self._failures, self._sinks = list(self._failures.values()), {}, []
        if len(failures) == 1 and isinstance(failures[0].__cause__, BrokenPipeError):
            raise failures[0].__cause__  # as after `| head`, which deserves no message
        if failures:
            raise AnomalyError("\n".join(map(str, failures)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            self.close()
        except AnomalyError as failure:
            if error is None:
                raise
            if isinstance(error, AnomalyError):
                raise AnomalyError(f"{error}\n{failure}") from error

    def _each(self, act: Callable[[Sink], None], even_failed: bool = False) -> None:
        for sink in self._sinks:
            if even_failed or sink not in self._failures:
                try:
                    act(sink)
                except AnomalyError as error:
                    self._failures.setdefault(sink, error)


def open_sinks(targets: Sequence[str], append: bool = False) -> Sinks:
    """A misspelt target is an error before any file is touched."""
    return Sinks(list(dict.fromkeys(map(parse_target, targets))), append)


def open_sink(target: Target, append: bool = False) -> Sink:
    """Each kind is imported on demand, since a replay has no time to load what it does not use."""
    if target.kind == "kafka":
        from anomaly.sinks.kafka import KafkaSink

        return KafkaSink(target.topic, target.format)
    if target.kind == "webhook":
        from anomaly.sinks.webhook import WebhookSink

        return WebhookSink(target)
    if target.kind == "store":
        from anomaly.sinks.store import StoreSink

        return StoreSink(Path(target.place), append)
    return LinesSink(target.path, target.format, append)
