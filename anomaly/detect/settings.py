"""What a user tells the detector."""

from zoneinfo import ZoneInfo

from pydantic import field_validator

from anomaly.core.settings import PerSecond, Seconds, Settings


class DetectSettings(Settings):
    false_alarms: PerSecond = 1 / (7 * 86400)
    """Alerts to accept on ordinary traffic: for the total, each named point, and all others together."""
    timezone: str = "UTC"
    """The zone whose clock the daily and weekly seasons follow, such as `Europe/Paris`."""
    accept_after: Seconds | None = None
    """A change that lasts this long is the new normal. By default 6 hours, or 144 slots if that is longer."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone such as UTC or Europe/Paris") from None
        return name
