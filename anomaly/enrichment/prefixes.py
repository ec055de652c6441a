"""Values by network, found by the longest prefix."""

from typing import Generic, TypeVar

from anomaly.rates.points.networks import HOST_BITS, Net

Value = TypeVar("Value")


class PrefixTable(Generic[Value]):
    def __init__(self) -> None:
        self._by_length: dict[int, dict[int, Value]] = {}

    def add(self, net: Net, value: Value) -> None:
        self._by_length.setdefault(net.bits, {})[net.address >> HOST_BITS - net.bits] = value

    def holding(self, net: Net) -> list[Value]:
        """The narrowest first."""
        lengths = sorted((bits for bits in self._by_length if bits <= net.bits), reverse=True)
        keys = ((self._by_length[bits], net.address >> HOST_BITS - bits) for bits in lengths)
        return [table[key] for table, key in keys if key in table]
