"""Hosts and prefixes, and which rows have one at either end."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from anomaly.core.addresses import format_address, is_ipv4, pack_network
from anomaly.rates.points.point import Point, Role

End = Literal["src", "dst"]
Direction = Literal["to", "from"]

ENDS: tuple[End, End] = ("src", "dst")
HOST_BITS = 128
IPV4_OFFSET = 96
_HALF = (1 << 64) - 1


class Net(NamedTuple):
    """The first `bits` of a 128-bit address, as in anomaly.core.addresses.

    >>> host = Net.parse("10.1.2.3")
    >>> str(host.prefix), host.prefix.contains(host), str(host.joined(Net.parse("10.1.3.0/24")))
    ('10.1.2.0/24', True, '10.1.2.0/23')
    """

    address: int
    bits: int = HOST_BITS

    @classmethod
    def parse(cls, text: str) -> "Net":
        high, low, mask_high, mask_low = pack_network(text)
        return cls(high << 64 | low, mask_high.bit_count() + mask_low.bit_count())

    @property
    def halves(self) -> tuple[int, int]:
        return self.address >> 64, self.address & _HALF

    @property
    def is_ipv4(self) -> bool:
        return is_ipv4(*self.halves)

    @property
    def is_host(self) -> bool:
        return self.bits == HOST_BITS

    @property
    def prefix(self) -> "Net":
        """The /24 or /64 that is watched as a point."""
        return self.widened(IPV4_OFFSET + 24 if self.is_ipv4 else 64)

    @property
    def site(self) -> "Net":
        """The /16 or /48, within which neighbouring prefixes probably have one owner."""
        return self.widened(IPV4_OFFSET + 16 if self.is_ipv4 else 48)

    def widened(self, bits: int) -> "Net":
        bits = min(bits, self.bits)
        return Net(self.address >> (HOST_BITS - bits) << (HOST_BITS - bits), bits)

    def joined(self, other: "Net") -> "Net":
        """The smallest network that holds both."""
        return self.widened(min(other.bits, HOST_BITS - (self.address ^ other.address).bit_length()))

    def contains(self, other: "Net") -> bool:
        return other.bits >= self.bits and not (self.address ^ other.address) >> (HOST_BITS - self.bits)

    def overlaps(self, other: "Net") -> bool:
        return self.contains(other) or other.contains(self)

    def __str__(self) -> str:
        length = "" if self.is_host else f"/{self.bits - IPV4_OFFSET * self.is_ipv4}"
        return format_address(*self.halves) + length


class Scope(NamedTuple):
    """Whom an incident is put down to: its victim (`to`) or its origin (`from`)."""

    direction: Direction
    net: Net

    @property
    def end(self) -> End:
        return "dst" if self.direction == "to" else "src"

    @property
    def mirror(self) -> "Scope":
        return Scope("from" if self.direction == "to" else "to", self.net)


@lru_cache(maxsize=4096)
def scope_of(point: Point) -> Scope | None:
    """None for the total and for named points."""
    if not point.direction:
        return None
    host = Net(int(point.high) << 64 | int(point.low))
    return Scope(point.direction, host.prefix if point.role >= Role.TO_PREFIX else host)


def as_table(nets: Sequence[Net]) -> np.ndarray:
    """Four rows, with a column for each network: the halves of its address, then those of its mask."""
    return np.array([_column(net) for net in nets], np.uint64).reshape(-1, 4).T.copy()


@lru_cache(maxsize=1024)
def _column(net: Net) -> tuple[int, ...]:
    return net.halves + Net((1 << HOST_BITS) - 1).widened(net.bits).halves


def within(high: np.ndarray, low: np.ndarray, table: np.ndarray) -> np.ndarray:
    """bool[addresses, networks]"""
    return (low[:, None] & table[3] == table[1]) & (high[:, None] & table[2] == table[0])


def at_end(rows: np.ndarray, end: End, table: np.ndarray) -> np.ndarray:
    return within(rows[f"{end}_high"], rows[f"{end}_low"], table)


def at_either_end(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    return at_end(rows, "src", table) | at_end(rows, "dst", table)
