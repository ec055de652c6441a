"""What a user tells the detector."""

from typing import Annotated

from pydantic import Field

from anomaly.core.settings import PerSecond, Seconds, Settings
from anomaly.core.timezones import TimeZone
from anomaly.core.units import DAY_SECONDS
from anomaly.detect.capacity.settings import Link
from anomaly.rates.settings import RateSettings, Selector


class DetectSettings(Settings):
    false_alarms: PerSecond = 1 / (7 * DAY_SECONDS)
    """Alerts to accept on ordinary traffic: for the total, each named point, and all others together."""
    timezone: TimeZone = "UTC"
    """The zone whose clock the daily and weekly seasons follow, such as `Europe/Paris`."""
    accept_after: Seconds | None = None
    """A change that lasts this long is the new normal. By default 6 hours, or 144 slots if that is longer."""


class NamedPoint(Selector):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    false_alarms: PerSecond | None = None
    """In place of the detector's, for this point."""
    link: Link | None = None
    """The real link that this point's traffic crosses, for capacity alerts."""


class PointSettings(RateSettings):
    """The part of a profile that says what is judged, and how."""

    points: tuple[NamedPoint, ...] = ()
    link: Link | None = None
    """The real link that the total, or each rate series, crosses."""
    detect: DetectSettings = Field(default_factory=DetectSettings)
