"""The base of every component's settings, and field types that take quantities as people type them."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from anomaly.core import units


class Settings(BaseModel):
    """Immutable, and strict about unknown keys so that a misspelt one is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)


def _typed(parse: Callable[[str], float]) -> BeforeValidator:
    def convert(value: Any) -> Any:
        return parse(value) if isinstance(value, str) else value

    return BeforeValidator(convert)


Seconds = Annotated[float, _typed(units.parse_duration), Field(ge=0)]
PerSecond = Annotated[float, _typed(units.parse_frequency), Field(gt=0)]
Bytes = Annotated[float, _typed(units.parse_size), Field(gt=0)]
BytesPerSecond = Annotated[float, _typed(units.parse_bandwidth), Field(gt=0)]
