"""An alert as a line of ArcSight's Common Event Format."""

from anomaly.alerts.formats.parties import destination_of, protocol_of, source_of
from anomaly.alerts.message import SCHEMA_VERSION, Alert
from anomaly.core.text import printable
from anomaly.core.units import parse_time

_SEVERITY = {"low": 3, "medium": 5, "high": 8, "critical": 10}
_LONGEST_VALUE = 1023


def to_cef(alert: Alert) -> str:
    evidence, source, destination = alert["evidence"], source_of(alert), destination_of(alert)
    header = (
        "anomaly",
        "anomaly",
        SCHEMA_VERSION,
        evidence["type"],
        evidence["label"],
        _SEVERITY[alert["severity"]],
    )
    times = {"rt": alert["updated_at"], "start": alert["start"], "end": alert["end"]}
    fields: dict[str, object] = {key: time and parse_time(time) // 10**6 for key, time in times.items()}
    fields |= {"externalId": alert["id"], "act": alert["status"], "cat": alert["kind"]}
    for key, key_of_v6, address in (("src", "c6a2", source.ip), ("dst", "c6a3", destination.ip)):
        fields[key_of_v6 if ":" in (address or "") else key] = address
    fields |= {"spt": source.port, "dpt": destination.port, "proto": (protocol_of(alert) or "").upper()}
    fields |= {"cs1Label": "point", "cs1": alert["point"], "cs2Label": "unit", "cs2": alert["unit"]}
    fields |= {"cn1Label": "revision", "cn1": alert["revision"]}
    fields |= {
        "cfp1Label": "observed",
        "cfp1": alert["observed"],
        "cfp2Label": "expected",
        "cfp2": alert["expected"],
    }
    fields["msg"] = alert["summary"]
    pairs = (f"{key}={_escaped(value, '=')}" for key, value in fields.items() if value not in (None, ""))
    return "|".join(["CEF:0", *(_escaped(part, "|") for part in header), " ".join(pairs)])


def _escaped(value: object, special: str) -> str:
    return printable(str(value))[:_LONGEST_VALUE].replace("\\", "\\\\").replace(special, f"\\{special}")
