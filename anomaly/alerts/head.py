"""The fields with which the message of an incident or a behaviour begins."""

from typing import cast

from anomaly.alerts.incidents.incident import LastMessage
from anomaly.alerts.message import SCHEMA_VERSION, AlertHead, AlertKind, CloseReason
from anomaly.detect.alarms.record import KINDS


def head_of(reported: LastMessage, metric: str, reason: CloseReason | None) -> AlertHead:
    return {
        "schema_version": SCHEMA_VERSION,
        "id": reported.id,
        "revision": reported.revision,
        "status": "closed" if reason else "update" if reported.revision else "open",
        "point": reported.point.name,
        "address": reported.point.address,
        "direction": reported.point.direction,
        "metric": metric,
        "kind": cast(AlertKind, KINDS[reported.kind]),
    }
