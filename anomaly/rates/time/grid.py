"""Slots of event time."""

from typing import NamedTuple

from anomaly.core.units import SECOND_NS


class Grid(NamedTuple):
    """Slot k covers [phase_ns + k * slot_ns, phase_ns + (k + 1) * slot_ns) since 1970."""

    slot_ns: int
    phase_ns: int = 0

    @property
    def slot_seconds(self) -> float:
        return self.slot_ns / SECOND_NS

    def slot_at(self, time_ns: int) -> int:
        return (int(time_ns) - self.phase_ns) // self.slot_ns

    def start_ns(self, slot: int) -> int:
        return self.phase_ns + int(slot) * self.slot_ns

    def end_ns(self, slot: int) -> int:
        return self.start_ns(int(slot) + 1)
