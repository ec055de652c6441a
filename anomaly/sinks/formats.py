"""The table of alert formats, and an alert as the bytes that a sink sends."""

from collections.abc import Callable, Mapping
from typing import Any

import orjson

from anomaly.alerts.formats import cef, ecs, ocsf, splunk
from anomaly.alerts.message import Alert
from anomaly.core.errors import AnomalyError

FORMATS: dict[str, Callable[[Alert], Mapping[str, Any] | str]] = {
    "native": lambda alert: alert,
    "ecs": ecs.to_ecs,
    "ocsf": ocsf.to_ocsf,
    "cef": cef.to_cef,
    "splunk": splunk.to_splunk,
}


def check_format(name: str) -> str:
    if name not in FORMATS:
        raise AnomalyError(f"{name!r} is not an alert format; use {', '.join(FORMATS)}")
    return name


def encode_alert(alert: Alert, format: str = "native") -> bytes:
    """One line, without its newline: JSON, unless the format gives text."""
    line = FORMATS[format](alert)
    return line.encode() if isinstance(line, str) else orjson.dumps(line, option=orjson.OPT_SERIALIZE_NUMPY)
