"""A service's condition at one moment, and the Prometheus metrics for it."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric

from anomaly.alerts.overview import Overview
from anomaly.core.text import printable
from anomaly.rates.points.metrics import BY_NAME
from anomaly.rates.time.clock import NEVER
from anomaly.runtime.losses import HARMLESS, USUAL_LOSSES, all_dropped, losses_in
from anomaly.sinks.delivery_thread import DeliveryThread


class SinkStatus(NamedTuple):
    name: str
    up: bool
    waiting: int
    delivered: int
    refused: int
    failures: int

    @classmethod
    def of(cls, thread: DeliveryThread) -> "SinkStatus":
        counts = thread.waiting, thread.delivered, thread.refused, thread.failures
        return cls(thread.name, not thread.failure, *counts)


@dataclass(frozen=True)
class Status:
    """Made by the engine's thread, and only read after that."""

    overview: Overview | None = None
    problems: list[str] = field(default_factory=list)  # why it is not ready
    source_up: bool = True
    silent: bool = False
    watermark_ns: int = NEVER
    lag: dict[int, int] = field(default_factory=dict)
    sinks: list[SinkStatus] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)  # beyond what the overview has
    checkpoints: int = 0
    checkpoint_seconds: float = 0.0
    journal_bytes: int = 0
    made_at: float = field(default_factory=time.monotonic)


def metrics_of(status: Status) -> Iterator[Metric]:
    yield from _of_engine(status.overview, status.dropped)
    if status.watermark_ns != NEVER:
        watermark = status.watermark_ns / 1e9
        yield _gauge("watermark_timestamp_seconds", "Event time that every partition has passed.", watermark)
        yield _gauge("watermark_delay_seconds", "The wall clock less the watermark.", time.time() - watermark)
    yield _gauge("source_up", "Whether the source can be read.", status.source_up)
    yield _gauge("source_silent", "Whether the source has fallen silent.", status.silent)
    yield _gauge("lag_messages", "Messages not yet read.", status.lag, "partition")
    yield _counter("checkpoints", "Checkpoints written.", status.checkpoints)
    yield _gauge(
        "checkpoint_duration_seconds", "How long the last checkpoint took.", status.checkpoint_seconds
    )
    yield _gauge("journal_bytes", "Size of the journal being written.", status.journal_bytes)
    for family, name, meaning, attribute in (
        (_gauge, "sink_up", "Whether the last attempt on the sink worked.", "up"),
        (_gauge, "sink_waiting_messages", "Messages in the outbox for the sink.", "waiting"),
        (_counter, "sink_delivered_messages", "Messages that the sink confirmed.", "delivered"),
        (_counter, "sink_refused_messages", "Messages that a webhook refused for good.", "refused"),
        (_counter, "sink_failures", "Failed attempts on the sink.", "failures"),
    ):
        yield family(name, meaning, {sink.name: getattr(sink, attribute) for sink in status.sinks}, "sink")


def _of_engine(overview: Overview | None, also_dropped: dict[str, int]) -> Iterator[Metric]:
    """Every counter is there from 0, or its first rise would not show in a rate."""
    counts, left_out = (Counter(overview["counts"]), all_dropped(overview)) if overview else (Counter(), {})
    dropped = dict.fromkeys(USUAL_LOSSES, 0) | (losses_in(overview) if overview else {}) | also_dropped
    ignored = {cause: left_out.get(cause, 0) for cause in sorted(HARMLESS)}
    messages = {"open": counts["opened"], "update": counts["updated"], "closed": counts["closed"]}
    yield _counter("records", "Records given to the engine.", counts["records"])
    yield _counter("dropped", "What was lost, by cause.", dropped, "cause")
    yield _counter("ignored", "What was no traffic to judge, by cause.", ignored, "cause")
    yield _counter("slots", "Slots closed.", counts["slots"])
    yield _counter("gap_slots", "Slots without data, which were not judged.", counts["gap_slots"])
    if overview:
        yield _gauge(
            "judging", "0 while it is still learning what is normal.", overview["verdict"] == "judged"
        )
        yield from _rates_in(overview)
    yield _gauge("points", "Points being watched.", counts["points"])
    yield _gauge("learning_points", "Points that are still learning.", counts["learning_points"])
    yield _counter("evicted_points", "Points that gave way at the cap.", counts["evicted_points"])
    yield _counter("solver_failures", "Estimates that did not converge.", counts["solver_failures"])
    yield _counter("alerts", "Alert messages, by status.", messages, "status")
    yield _counter("silenced_alerts", "Alerts that a silence held back.", counts["silenced"])
    yield _gauge("open_alerts", "Alerts that are open now.", counts["open"])


def _rates_in(overview: Overview) -> Iterator[Metric]:
    for column, name in enumerate(("rate", "expected_rate")):
        family = GaugeMetricFamily(f"anomaly_{name}", "In the last slot.", labels=["point", "metric", "unit"])
        for point in overview["points"]:
            for metric, rates in point.get("latest", {}).items():
                family.add_metric([printable(point["point"]), metric, BY_NAME[metric].unit], rates[column])
        yield family


def _gauge(name: str, meaning: str, value: float | Mapping[Any, float], label: str = "") -> Metric:
    return _filled(GaugeMetricFamily(f"anomaly_{name}", meaning, labels=[label] if label else []), value)


def _counter(name: str, meaning: str, value: float | Mapping[Any, float], label: str = "") -> Metric:
    return _filled(CounterMetricFamily(f"anomaly_{name}", meaning, labels=[label] if label else []), value)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, value: float | Mapping[Any, float]) -> Metric:
    if not isinstance(value, Mapping):
        family.add_metric([], float(value))
        return family
    for label, each in value.items():
        family.add_metric([printable(str(label))], float(each))
    return family
