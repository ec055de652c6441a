"""What a user tells the detector."""

from anomaly.core.settings import PerSecond, Seconds, Settings
from anomaly.core.timezones import TimeZone


class DetectSettings(Settings):
    false_alarms: PerSecond = 1 / (7 * 86400)
    """Alerts to accept on ordinary traffic: for the total, each named point, and all others together."""
    timezone: TimeZone = "UTC"
    """The zone whose clock the daily and weekly seasons follow, such as `Europe/Paris`."""
    accept_after: Seconds | None = None
    """A change that lasts this long is the new normal. By default 6 hours, or 144 slots if that is longer."""
