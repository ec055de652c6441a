"""An alert as the bytes that a sink sends."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import orjson

from anomaly.alerts.formats.ecs import to_ecs
from anomaly.alerts.formats.ocsf import to_ocsf
from anomaly.alerts.message import Alert

Format = Literal["native", "ecs", "ocsf"]

FORMATS: dict[Format, Callable[[Alert], Mapping[str, Any]]] = {
    "native": lambda alert: alert,
    "ecs": to_ecs,
    "ocsf": to_ocsf,
}


def encode_alert(alert: Alert, format: Format = "native") -> bytes:
    """One line of JSON, without its newline."""
    return orjson.dumps(FORMATS[format](alert), option=orjson.OPT_SERIALIZE_NUMPY)
