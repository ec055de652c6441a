"""Alerts to a Kafka topic, keyed by id so that the messages of one alert stay in order."""

from anomaly.alerts.message import Alert
from anomaly.core.kafka import Topic
from anomaly.core.producer import Producer
from anomaly.sinks.base import Sink
from anomaly.sinks.formats import Format, encode_alert


class KafkaSink(Sink):
    def __init__(self, topic: Topic, format: Format = "native") -> None:
        self._format = format
        self._producer = Producer(topic)

    def send(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            self._producer.send(encode_alert(alert, self._format), alert["id"].encode())
        self._producer.confirm()

    def close(self) -> None:
        self._producer.close()
