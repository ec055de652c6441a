"""The published JSON Schema. After a change to message.py, run `python -m anomaly.alerts.formats.schema`."""

import json
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from anomaly.alerts.message import SCHEMA_VERSION, Alert, AlertHead, TrafficEvidence

SCHEMA_PATH = Path(__file__).parents[1] / "alert.schema.json"
_TIMES = ("start", "detected_at", "updated_at", "end")


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def generate_schema() -> dict[str, Any]:
    # A TypedDict takes settings only from a type that contains it.
    config = ConfigDict(use_attribute_docstrings=True)
    parts = TypeAdapter(list[Alert], config=config).json_schema(schema_generator=_Generator)["$defs"]
    alert = parts.pop("Alert")
    for heir, base in ((alert, AlertHead), (parts["Evidence"], TrafficEvidence)):  # for their docs
        inherited = TypeAdapter(list[base], config=config).json_schema(schema_generator=_Generator)  # type: ignore[valid-type]
        heir["properties"] |= inherited["$defs"][base.__name__]["properties"]
    alert["properties"]["schema_version"]["const"] = SCHEMA_VERSION
    for time in (*(alert["properties"][name] for name in _TIMES), parts["Series"]["properties"]["start"]):
        time["format"] = "date-time"
    parts["Share"]["properties"]["share"] |= {"minimum": 0, "maximum": 1}
    return {"$schema": _Generator.schema_dialect, **alert, "$defs": parts}


if __name__ == "__main__":
    SCHEMA_PATH.write_text(json.dumps(generate_schema(), indent=2) + "\n", encoding="utf-8")
