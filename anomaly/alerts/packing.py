"""The tracker's records as plain values for anomaly.core.state, and back."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from anomaly.alerts.grouping.background import Background, Episode
from anomaly.alerts.grouping.state import Book, Claim, Wake
from anomaly.alerts.incidents.course import Course
from anomaly.alerts.incidents.excess import Excess
from anomaly.alerts.incidents.incident import Incident, Member, Told
from anomaly.alerts.incidents.networks import Net, Scope
from anomaly.alerts.incidents.trace import Trace
from anomaly.rates.points.point import Point, Role

# Only these are ever built from stored data. A field that is added later needs a default.
_RECORDS = (
    Background,
    Book,
    Claim,
    Course,
    Episode,
    Excess,
    Incident,
    Member,
    Net,
    Point,
    Scope,
    Told,
    Trace,
    Wake,
)
_BY_NAME: dict[str, Any] = {record.__name__: record for record in _RECORDS}


def pack(value: Any) -> Any:
    if isinstance(value, _RECORDS):
        names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
        return {
            "record": type(value).__name__,
            "fields": {name: pack(getattr(value, name)) for name in names},
        }
    if isinstance(value, dict):
        return {"pairs": [[pack(key), pack(item)] for key, item in value.items()]}
    if isinstance(value, list):
        return [pack(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray) else value


def unpack(value: Any) -> Any:
    if isinstance(value, list):
        return [unpack(item) for item in value]
    if not isinstance(value, dict):
        return value.copy() if isinstance(value, np.ndarray) else value
    if "pairs" in value:
        return {unpack(key): unpack(item) for key, item in value["pairs"]}
    given = {name: unpack(item) for name, item in value["fields"].items()}
    if "role" in given:
        given["role"] = Role(given["role"])
    return _BY_NAME[value["record"]](**given)
