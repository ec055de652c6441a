"""What a transaction produces: messages for the next stage, dead letters and alerts."""

import time
from collections.abc import Sequence
from typing import Any

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.kafka import ensure_topic
from anomaly.core.state import State
from anomaly.runtime.cluster import wire
from anomaly.runtime.cluster.application import Streams
from anomaly.runtime.cluster.merger import MergedAlerts
from anomaly.runtime.cluster.partition_reducer import DeadLetter
from anomaly.runtime.cluster.relay import OVERVIEW, sort_sinks
from anomaly.runtime.cluster.topics import Place, Topics
from anomaly.runtime.service.pipeline import Pipeline
from anomaly.runtime.service.run_log import log_alerts
from anomaly.sinks.formats import encode_alert

_OVERVIEW_SECONDS = 30


class Output:
    def __init__(self, pipeline: Pipeline, topics: Topics, streams: Streams) -> None:
        self.overview: Overview | None = None  # the latest that this worker has made
        self._topics, self._streams = topics, streams
        self._targets = sort_sinks(pipeline).transactional
        self._dead_letter_topic = pipeline.dead_letter_topic
        self._has_dead_letter_topic = False
        self._waiting: list[tuple[str, bytes, dict[str, Any]]] = []
        self._described: tuple[float, str] = float("-inf"), ""  # when, and with which verdict

    def add_message(self, place: Place, sender: int, message: State) -> None:
        for piece in wire.in_pieces(wire.encode(message)):
            self._add(place[0], piece, partition=place[1], key=b"%d" % sender)

    def add_dead_letters(self, partition: int, letters: list[DeadLetter]) -> None:
        if letters and not self._has_dead_letter_topic:
            ensure_topic(self._dead_letter_topic)
            self._has_dead_letter_topic = True
        for offset, payload, cause in letters:
            origin = f"{self._topics.source.name}/{partition}/{offset}"
            self._add(self._dead_letter_topic.name, payload, key=origin, headers=[("cause", cause.encode())])

    def add_alerts(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            self._add(self._topics.alerts, encode_alert(alert), key=alert["id"])
            for target in self._targets:
                if target.wanted.passes(alert):
                    self._add(target.topic.name, encode_alert(alert, target.format), key=alert["id"])
        log_alerts(alerts)

    def add_outcome(self, outcome: MergedAlerts, overview: Overview | None) -> None:
        self.add_alerts(outcome.alerts)
        self.overview = overview
        if outcome.finished is not None or self.owes_overview:
            self.add_overview()
        if outcome.finished is not None:
            self._add(self._topics.manifest, wire.encode({"finished": outcome.finished}))

    @property
    def owes_overview(self) -> bool:
        """It is sent even if nothing has changed, since the console takes silence for a dead service."""
        at, verdict = self._described
        overview = self.overview
        return bool(
            overview and (overview["verdict"] != verdict or time.monotonic() - at > _OVERVIEW_SECONDS)
        )

    def add_overview(self, silenced: Sequence[Alert] = ()) -> None:
        if self.overview:
            self._add(
                self._topics.alerts, wire.encode({**self.overview, "silenced": list(silenced)}), key=OVERVIEW
            )
            self._described = time.monotonic(), self.overview["verdict"]

    def produce(self) -> None:
        waiting, self._waiting = self._waiting, []
        if waiting:
            self._streams.want_commit()
        for topic, value, more in waiting:
            self._streams.produce(topic, value, **more)

    def _add(self, topic: str, value: bytes, **more: Any) -> None:
        self._waiting.append((topic, value, more))
