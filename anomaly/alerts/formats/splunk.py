"""An alert as an event for Splunk's HTTP Event Collector."""

from typing import Any

from anomaly.alerts.formats.ecs import without_arrays
from anomaly.alerts.message import Alert
from anomaly.core.units import SECOND_NS, parse_time


def to_splunk(alert: Alert) -> dict[str, Any]:
    time = round(parse_time(alert["updated_at"]) / SECOND_NS, 3)
    return {"time": time, "source": "anomaly", "sourcetype": "anomaly:alert", "event": without_arrays(alert)}
