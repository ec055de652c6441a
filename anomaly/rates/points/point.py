"""What is watched: points and their roles."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from anomaly.core.addresses import format_address, is_ipv4


class Role(IntEnum):
    """The total and named points each have a false-alert budget; the other roles share one."""

    TOTAL = 1
    NAMED = 2  # by a profile, or by a rate series
    TO_HOST = 3
    FROM_HOST = 4
    TO_PREFIX = 5
    FROM_PREFIX = 6


@dataclass(frozen=True, order=True)
class Point:
    role: Role
    high: int = 0  # with `low`: the address, or a digest of the label
    low: int = 0
    label: str = ""  # of a named point

    @property
    def is_host(self) -> bool:
        return self.role in (Role.TO_HOST, Role.FROM_HOST)

    @property
    def automatic(self) -> bool:
        return self.role >= Role.TO_HOST

    @property
    def direction(self) -> Literal["to", "from"] | None:
        if not self.automatic:
            return None
        return "to" if self.role in (Role.TO_HOST, Role.TO_PREFIX) else "from"

    @property
    def mirror(self) -> "Point":
        """The other direction of a host or prefix. Any other point holds both."""
        step = {"to": 1, "from": -1, None: 0}[self.direction]
        return Point(Role(self.role + step), self.high, self.low, self.label)

    @property
    def address(self) -> str | None:
        """The host, or the prefix in CIDR form."""
        if not self.automatic:
            return None
        length = "/24" if is_ipv4(self.high, self.low) else "/64"
        return format_address(self.high, self.low) + (length if self.role >= Role.TO_PREFIX else "")

    @property
    def name(self) -> str:
        """
        >>> Point(Role.TO_PREFIX, 0, 0xFFFF0A0A0A00).name
        'to 10.10.10.0/24'
        """
        if self.automatic:
            return f"{self.direction} {self.address}"
        return "total" if self.role == Role.TOTAL else self.label
