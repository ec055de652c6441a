"""An alert as an Elastic Common Schema document."""

from typing import Any

from anomaly.alerts.formats.parties import addresses_in, destination_of, protocol_of, pruned, source_of
from anomaly.alerts.message import Alert, Technique
from anomaly.core.units import parse_time

ECS_VERSION = "8.11.0"

# The scores that Elastic Security gives its own four severities.
_SEVERITY = {"low": 21, "medium": 47, "high": 73, "critical": 99}
_EVENT_TYPE = {"open": "start", "update": "info", "closed": "end"}
_BULKY = ("series", "transitions")


def to_ecs(alert: Alert) -> dict[str, Any]:
    """What ECS has no field for is under `anomaly`: the native alert, less its arrays of numbers."""
    evidence, end = alert["evidence"], alert["end"]
    document = {
        "@timestamp": alert["updated_at"],
        "ecs": {"version": ECS_VERSION},
        "message": alert["summary"],
        "event": {
            "kind": "alert",
            "category": ["network", "intrusion_detection"],
            "type": list(dict.fromkeys(["info", _EVENT_TYPE[alert["status"]]])),
            "action": f"alert-{alert['status']}",
            "id": alert["id"],
            "sequence": alert["revision"],
            "module": "anomaly",
            "dataset": "anomaly.alert",
            "severity": _SEVERITY[alert["severity"]],
            "risk_score": _SEVERITY[alert["severity"]],
            "reason": alert["summary"],
            "start": alert["start"],
            "end": end,
            "duration": parse_time(end) - parse_time(alert["start"]) if end else None,
        },
        "observer": {"type": "ids", "product": "anomaly"},
        "rule": {"id": evidence["type"], "name": evidence["label"], "category": alert["kind"]},
        "source": source_of(alert)._asdict(),
        "destination": destination_of(alert)._asdict(),
        "network": {"transport": protocol_of(alert)},
        "related": {"ip": addresses_in(alert)},
        "threat": _threat(evidence["technique"]) if evidence["technique"] else None,
    }
    return pruned(document) | {"anomaly": without_arrays(alert)}


def without_arrays(alert: Alert) -> dict[str, Any]:
    """Series and matrices are for drawing; a SIEM would flatten them into meaningless bags of numbers."""
    return {**alert, "evidence": {key: item for key, item in alert["evidence"].items() if key not in _BULKY}}


def _threat(technique: Technique) -> dict[str, Any]:
    parent_id, is_sub, _ = technique["id"].partition(".")
    parent_name, _, own_name = technique["name"].partition(": ")
    sub = {"id": [technique["id"]], "name": [own_name or parent_name]} if is_sub else None
    return {
        "framework": "MITRE ATT&CK",
        "technique": {"id": [parent_id], "name": [parent_name], "subtechnique": sub},
    }
