"""An alert as an OCSF Detection Finding (class 2004)."""

from typing import Any

from anomaly.alerts.formats.ecs import without_arrays
from anomaly.alerts.formats.parties import (
    Party,
    addresses_in,
    destination_of,
    facts_about,
    ingress_in_words,
    main_ingress,
    protocol_of,
    pruned,
    source_of,
)
from anomaly.alerts.message import Alert, Technique
from anomaly.core.units import parse_time

OCSF_VERSION = "1.8.0"

_CATEGORY_UID, _CLASS_UID = 2, 2004
_ACTIVITY = {"open": (1, "Create"), "update": (2, "Update"), "closed": (3, "Close")}
_SEVERITY = {"low": 2, "medium": 3, "high": 4, "critical": 5}
_STATISTICAL_ANALYTIC, _IP_OBSERVABLE, _UNKNOWN_DIRECTION = 3, 2, 0


def to_ocsf(alert: Alert) -> dict[str, Any]:
    """What OCSF has no field for is under `unmapped`: the native alert, less its arrays of numbers."""
    activity_id, activity = _ACTIVITY[alert["status"]]
    finding = {
        "category_uid": _CATEGORY_UID,
        "category_name": "Findings",
        "class_uid": _CLASS_UID,
        "class_name": "Detection Finding",
        "activity_id": activity_id,
        "activity_name": activity,
        "type_uid": _CLASS_UID * 100 + activity_id,
        "type_name": f"Detection Finding: {activity}",
        "severity_id": _SEVERITY[alert["severity"]],
        "severity": alert["severity"].capitalize(),
        "is_alert": alert["status"] != "closed",
        "time": _milliseconds(alert["updated_at"]),
        "start_time": _milliseconds(alert["start"]),
        "end_time": _milliseconds(alert["end"]) if alert["end"] else None,
        "message": alert["summary"],
        "metadata": {
            "version": OCSF_VERSION,
            "product": {"name": "anomaly", "vendor_name": "anomaly"},
            "uid": f"{alert['id']}-{alert['revision']}",
            "correlation_uid": alert["id"],
            "sequence": alert["revision"],
        },
        "finding_info": _finding_info(alert),
        "resources": [{"name": alert["point"], "type": "Monitored point"}],
        "evidences": [_evidence(alert)],
        "observables": [
            {"type_id": _IP_OBSERVABLE, "type": "IP Address", "value": ip} for ip in addresses_in(alert)
        ],
        "enrichments": _enrichments(alert),
        "remediation": {"desc": alert["evidence"]["advice"] or None},
    }
    return pruned(finding) | {"unmapped": without_arrays(alert)}


def _finding_info(alert: Alert) -> dict[str, Any]:
    evidence = alert["evidence"]
    return {
        "uid": alert["id"],
        "title": f"{evidence['label']}: {alert['point']}",
        "desc": alert["summary"],
        "types": [evidence["type"]],
        "created_time": _milliseconds(alert["detected_at"]),
        "modified_time": _milliseconds(alert["updated_at"]),
        "first_seen_time": _milliseconds(alert["start"]),
        "last_seen_time": _milliseconds(alert["end"] or alert["updated_at"]),
        "analytic": {
            "type_id": _STATISTICAL_ANALYTIC,
            "type": "Statistical",
            "name": alert["kind"],
            "algorithm": alert["overflow"]["estimator"],
        },
        "attacks": [_attack(evidence["technique"])] if evidence["technique"] else None,
    }


def _attack(technique: Technique) -> dict[str, Any]:
    parent_id, is_sub, _ = technique["id"].partition(".")
    parent_name, _, own_name = technique["name"].partition(": ")
    sub = {"uid": technique["id"], "name": own_name or parent_name} if is_sub else None
    return {"technique": {"uid": parent_id, "name": parent_name}, "sub_technique": sub}


def _evidence(alert: Alert) -> dict[str, Any]:
    protocol = protocol_of(alert)
    return {
        "src_endpoint": _endpoint(alert, source_of(alert)),
        "dst_endpoint": _endpoint(alert, destination_of(alert)),
        "connection_info": protocol and {"protocol_name": protocol, "direction_id": _UNKNOWN_DIRECTION},
    }


def _endpoint(alert: Alert, party: Party) -> dict[str, Any] | None:
    """OCSF has no endpoint that is only a port."""
    if not (facts := facts_about(alert, party.ip)):
        return party._asdict() if party.ip else None
    return party._asdict() | {
        "name": facts["name"],
        "owner": {"name": facts["owner"]},
        "autonomous_system": {"number": facts["asn"], "name": facts["organisation"]},
        "location": {"country": facts["country"]},
    }


def _enrichments(alert: Alert) -> list[dict[str, Any]]:
    hosts = alert["enrichment"]["hosts"] if "enrichment" in alert else []
    found = [
        {
            "name": "ip",
            "value": facts["address"],
            "type": "blocklist",
            "provider": name,
            "data": {"list": name},
        }
        for facts in hosts
        for name in facts["lists"]
    ]
    if ingress := main_ingress(alert):
        found.append({"name": "ingress", "value": ingress_in_words(ingress), "data": dict(ingress)})
    return found


def _milliseconds(time: str) -> int:
    return parse_time(time) // 1_000_000
