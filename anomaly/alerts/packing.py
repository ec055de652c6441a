"""The tracker's records as plain values for anomaly.core.state, and back."""

from typing import Any

import numpy as np

from anomaly.alerts.behaviour.incident import BehaviourIncident
from anomaly.alerts.grouping.background import Background, Episode
from anomaly.alerts.grouping.table import Assignment, EndedIncident, IncidentTable
from anomaly.alerts.incidents.excess import METRICS, Excess
from anomaly.alerts.incidents.history import MetricHistory
from anomaly.alerts.incidents.incident import Incident, LastMessage, Member
from anomaly.alerts.incidents.trace import Trace
from anomaly.core.state import conform
from anomaly.detect.alarms.record import ALARM
from anomaly.detect.behaviour.queues import ACTIVITY
from anomaly.rates.points.networks import Net, Scope
from anomaly.rates.points.point import Point, Role
from anomaly.rates.samples.records import SAMPLE_RECORD

# Each class's stored name and stored fields, which never change; only these are built from stored data.
# After renaming an attribute, write its field as `stored:attribute`. A field added later needs a default.
_RECORDS: dict[Any, str] = {
    Background: "background = episodes by_prefix begun",
    IncidentTable: "incident_table = incidents assignments ended begun",
    Assignment: "membership = incident kind volume checked seen unexplained",
    MetricHistory: """metric_history = metric trace alarm height accepted last_over deviation typical before
        provisional""",
    Episode: "background_episode = began seen score strongest",
    Excess: "excess = rows weights",
    Incident: """incident = number point kind scope onset opened active seen quiet recovered lead_volume
        volume excess latest gathered histories members strongest score silenced reported merged_into
        listed held_back limit sources""",
    BehaviourIncident: """behaviour_incident = behaviour subject onset opened active until recent
        uncounted count sent received packets backlog hosts ports answered stride steps muted silenced
        reported listed target is_crowd""",
    Member: "member = point metric kind observed expected volume",
    Net: "network = address bits",
    Point: "point = role high low label",
    Scope: "scope = direction net",
    LastMessage: """last_message = id detected slot reviewed revision point kind type label severity volume
        detected_ns updated_ns""",
    Trace: "trace = first last stride sign steps",
    EndedIncident: "ended_incident = nets active transfer",
}
_DTYPES = {"alarm": ALARM, "strongest": ALARM, "rows": SAMPLE_RECORD, "recent": ACTIVITY}  # by stored field
_CLASSES = {names.split()[0]: record for record, names in _RECORDS.items()}
_ATTRIBUTES = {
    record: {field.split(":")[0]: field.split(":")[-1] for field in names.split()[2:]}
    for record, names in _RECORDS.items()
}


def pack(value: Any) -> Any:
    if attributes := _ATTRIBUTES.get(type(value)):
        fields = {stored: pack(getattr(value, name)) for stored, name in attributes.items()}
        return {"record": _RECORDS[type(value)].partition(" ")[0], "fields": fields}
    if isinstance(value, dict):
        return {"pairs": [[pack(key), pack(item)] for key, item in value.items()]}
    if isinstance(value, list):
        return [pack(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray) else value


def unpack(value: Any, field: str = "") -> Any:
    if isinstance(value, list):
        return [unpack(item, field) for item in value]
    if isinstance(value, np.ndarray) and field == "weights":  # a column for each metric
        return np.pad(value, [(0, 0), (0, METRICS - value.shape[1])])
    if isinstance(value, np.ndarray):
        return conform(value, _DTYPES[field]) if value.dtype.names else value.copy()
    if not isinstance(value, dict):
        return Role(value) if field == "role" else value
    if "pairs" in value:
        return {unpack(key): unpack(item, field) for key, item in value["pairs"]}
    record = _CLASSES[value["record"]]
    return record(**{_ATTRIBUTES[record][name]: unpack(item, name) for name, item in value["fields"].items()})
