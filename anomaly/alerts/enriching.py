"""What the enrichment of an alert is given besides the message, which lists only the largest few parties."""

from collections.abc import Callable
from typing import NamedTuple

from anomaly.alerts.incidents.excess import Excess
from anomaly.alerts.message import Alert
from anomaly.rates.points.networks import Net


class AlertTraffic(NamedTuple):
    excess: Excess
    metric: int
    spoofed: bool  # the sources are probably forged, so they say nothing of who it is
    is_inside: Callable[[Net], bool]
    listed: dict[
        str, list[str]
    ]  # peers found on lists so far; kept with the incident, for the step to add to


Enrich = Callable[[Alert, AlertTraffic], Alert]


def unenriched(alert: Alert, traffic: AlertTraffic) -> Alert:
    return alert
