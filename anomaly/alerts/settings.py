"""Which networks are your own, and which alerts are kept quiet."""

import re
from datetime import date, datetime, time
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, model_validator

from anomaly.alerts.message import AlertKind, AlertType
from anomaly.core.settings import Settings
from anomaly.rates.settings import Listed, Network, PortRange

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)
MINUTES_A_DAY = 24 * 60
NEARLY_ALL = 0.8  # of an excess, for a silence by address or port to cover it
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _day(value: Any) -> Any:
    name = str(value).strip().lower()
    return name[:3] if name in DAYS or name in _DAY_NAMES else value


def minutes_of(text: str) -> tuple[int, int]:
    """
    >>> minutes_of("22:00-06:30")
    (1320, 390)
    """
    match = re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*-\s*(\d\d?):([0-5]\d)\s*", text)
    first, last = (60 * int(match[k]) + int(match[k + 1]) if match else 0 for k in (1, 3))
    if first == last or first >= MINUTES_A_DAY or last > MINUTES_A_DAY:
        raise ValueError(f'{text!r} is not a span of the day such as "02:00-04:30" or "22:00-06:00"')
    return first, last


def _hours(value: Any) -> Any:
    if value is not None:
        minutes_of(str(value))
    return value


def _moment(value: Any) -> Any:
    """TOML has dates of its own, which stand for their midnight."""
    if isinstance(value, date) and not isinstance(value, datetime):
        return datetime.combine(value, time())
    return value


Moment = Annotated[datetime, BeforeValidator(_moment)]


class Silence(Settings):
    """Matches an alert that meets every key given, and any one of a key's values."""

    point: Annotated[tuple[str, ...], Listed] = ()
    """The alert's point, in which `*` stands for any text."""
    address: Annotated[tuple[Network, ...], Listed] = ()
    """Hosts or networks that are at one end of nearly all of the excess."""
    port: Annotated[tuple[PortRange, ...], Listed] = ()
    """Likewise for ports."""
    type: Annotated[tuple[AlertType, ...], Listed] = ()
    kind: Annotated[tuple[AlertKind, ...], Listed] = ()
    days: Annotated[tuple[Annotated[Day, BeforeValidator(_day)], ...], Listed] = ()
    """With `hours` that pass midnight, the days on which they begin."""
    hours: Annotated[str | None, BeforeValidator(_hours)] = None
    """Such as `"02:00-04:30"`, in the detector's time zone."""
    since: Moment | None = None
    until: Moment | None = None
    """Without an offset, `since` and `until` are also in the detector's time zone."""
    reason: str = ""
    """A note for whoever reads the profile."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        traffic = self.point or self.address or self.port or self.type or self.kind
        if not (traffic or self.days or self.hours or self.until):
            raise ValueError(
                "this would silence every alert for ever: give a point, address, port, type, kind or schedule"
            )
        since, until = self.since, self.until
        if since and until and (since.tzinfo is None) == (until.tzinfo is None) and since >= until:
            raise ValueError("`since` must be before `until`")
        return self


class AlertSettings(Settings):
    inside: Annotated[tuple[Network, ...], Listed] | None = None
    """Your own networks, whose hosts are watched. By default private ranges, and what the traffic shows."""
    transfers: Literal["suspicious", "all"] = "suspicious"
    """With `all`, every unusually large transfer alerts, even a download or a call."""
    silence: Annotated[tuple[Silence, ...], Listed] = ()
