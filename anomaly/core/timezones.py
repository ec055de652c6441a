"""The type of a setting that names a time zone. `Profile.timezone` decides which zone each part gets."""

from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator


def known_zone(name: str) -> str:
    if name.upper() == "UTC":
        return "UTC"
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone, such as UTC or Europe/Paris") from None
    return name


TimeZone = Annotated[str, AfterValidator(known_zone)]
