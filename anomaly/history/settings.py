"""Where the history is kept, and how much of it."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, model_validator

from anomaly.core.settings import Bytes, PerSecond, Seconds, Settings
from anomaly.core.units import DAY_SECONDS


class HistorySettings(Settings):
    folder: Path
    keep: Annotated[Seconds, Field(gt=0)] = 30 * DAY_SECONDS
    """For flows and scores. Age counts from the writing, so that a replayed old capture stays as long."""
    keep_sums: Annotated[Seconds, Field(gt=0)] = 400 * DAY_SECONDS
    """Long enough to compare with the same week of last year."""
    max_size: Bytes = 20e9
    """Of the whole folder. The oldest flows go first."""
    max_rate: PerSecond = 10_000
    """Rows a second of traffic, for each process. Beyond it the most numerous flows are kept as sums."""

    @model_validator(mode="before")
    @classmethod
    def _folder_alone(cls, value: Any) -> Any:
        return {"folder": value} if isinstance(value, str | Path) else value
