"""An alert as an Elastic Common Schema document."""

from typing import Any

from anomaly.alerts.formats.parties import (
    Party,
    addresses_in,
    destination_of,
    facts_about,
    main_ingress,
    protocol_of,
    pruned,
    source_of,
)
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
            "kind": "alert" if alert["status"] == "open" else "event",  # or each message makes an alert
            "category": ["network", "intrusion_detection"],
            "type": list(dict.fromkeys(["info", _EVENT_TYPE[alert["status"]]])),
            "action": f"alert-{alert['status']}",
            "id": f"{alert['id']}-{alert['revision']}",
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
        "observer": {"type": "ids", "product": "anomaly", **_observer(alert)},
        "rule": {"id": evidence["type"], "name": evidence["label"], "category": alert["kind"]},
        "source": _party(alert, source_of(alert)),
        "destination": _party(alert, destination_of(alert)),
        "network": {"transport": protocol_of(alert)},
        "related": {"ip": addresses_in(alert)},
        "threat": (_threat(evidence["technique"]) if evidence["technique"] else {})
        | {"enrichments": _listed(alert)},
    }
    return pruned(document) | {"anomaly": without_arrays(alert)}


def without_arrays(alert: Alert) -> dict[str, Any]:
    """Series and matrices are for drawing; a SIEM would flatten them into meaningless bags of numbers."""
    return {**alert, "evidence": {key: item for key, item in alert["evidence"].items() if key not in _BULKY}}


def _party(alert: Alert, party: Party) -> dict[str, Any]:
    if not (facts := facts_about(alert, party.ip)):
        return party._asdict()
    return party._asdict() | {
        "as": {"number": facts["asn"], "organization": {"name": facts["organisation"]}},
        "geo": {"country_iso_code": facts["country"]},
        "domain": facts["name"],
        "user": {"name": facts["owner"]},
    }


def _observer(alert: Alert) -> dict[str, Any]:
    if not (ingress := main_ingress(alert)):
        return {}
    number = None if ingress["interface"] is None else str(ingress["interface"])
    return {"name": ingress["name"] or ingress["exporter"], "ingress": {"interface": {"id": number}}}


def _listed(alert: Alert) -> list[dict[str, Any]]:
    hosts = alert["enrichment"]["hosts"] if "enrichment" in alert else []
    return [
        {
            "indicator": {"provider": name},
            "matched": {"atomic": facts["address"], "type": "indicator_match_rule"},
        }
        for facts in hosts
        for name in facts["lists"]
    ]


def _threat(technique: Technique) -> dict[str, Any]:
    parent_id, is_sub, _ = technique["id"].partition(".")
    parent_name, _, own_name = technique["name"].partition(": ")
    sub = {"id": [technique["id"]], "name": [own_name or parent_name]} if is_sub else None
    return {
        "framework": "MITRE ATT&CK",
        "technique": {"id": [parent_id], "name": [parent_name], "subtechnique": sub},
    }
