"""Which slots the input really covers: whether a silence is a rate of zero or a gap in the data."""

import math
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import numpy as np

from anomaly.core.state import State, conform
from anomaly.rates.samples.ranks import CANDIDATE
from anomaly.rates.sums.cells import BEGUN, CELL, LEDGER, ROLE_BITS, ROLE_MASK, take
from anomaly.rates.sums.slots import Slots, join_slots, no_slots

LONGEST_SILENCE = 60  # slots; a longer one is always a gap
_PLAUSIBLE_MISSING = 12  # records: a silence in which fewer were due can be chance
_HABITUAL = 0.1  # share of slots that follow a silence, above which silences are this input's way
_MEMORY = 1 / 32
_THIN = 0.9
_FEW_RECORDS, _QUIET_SHARE, _QUIET_MEMORY = 3, 0.1, 512  # a network with so many such slots is a quiet one
_GAPS_LISTED = 5


class Covered(NamedTuple):
    """`data` may also hold cells of slots that are not listed; those lie in gaps."""

    slots: np.ndarray
    partial: np.ndarray
    data: Slots
    decided: np.ndarray  # by slot: the `until` at which it is given out, if slots close one at a time


@dataclass
class History:
    first: int | None = None
    last: int | None = None
    slots: int = 0
    last_records: int = 0
    log_records: float = 0.0  # smoothed, over the slots that have any
    silences: float = 0.0  # smoothed share of those slots that follow a silence
    gaps: int = 0
    gap_slots: int = 0
    longest_gaps: list[list[int]] = field(default_factory=list)  # length and first slot

    occupied: int = 0
    sparse: float = 0.0  # the share of those slots that have few records

    @property
    def is_quiet(self) -> bool:
        return self.sparse > _QUIET_SHARE and self.sparse * self.occupied >= _FEW_RECORDS

    def is_zero(self, silence: int) -> bool:
        plausible = silence * math.exp(self.log_records) <= _PLAUSIBLE_MISSING or self.silences > _HABITUAL
        return (plausible or self.is_quiet) and silence <= LONGEST_SILENCE

    def add_gap(self, first: int, length: int) -> None:
        self.gaps += 1
        self.gap_slots += length
        self.longest_gaps = sorted([*self.longest_gaps, [length, first]], reverse=True)[:_GAPS_LISTED]

    def add_slot(self, slot: int, records: int, after_silence: bool) -> None:
        if self.first is None:
            self.first, self.log_records = slot, math.log(records)
        self.last, self.last_records = slot, records
        self.log_records += _MEMORY * (math.log(records) - self.log_records)
        self.silences += _MEMORY * (after_silence - self.silences)
        self.occupied = min(self.occupied + 1, _QUIET_MEMORY)
        self.sparse += ((records <= _FEW_RECORDS) - self.sparse) / self.occupied


class Coverage:
    """A slot with fewer records than the last may be where the input broke off, so it waits for the next."""

    def __init__(self, *, counted: bool, quota: int) -> None:
        self.history = History()
        self._counted = counted  # of records; a rate series has no zeros but those it states
        self._quota = quota or math.inf
        self._held = no_slots()

    def step(self, closed: Slots, until: int, unfinished: int | None = None) -> Covered:
        """Take the slots before `until`. In a flush, `unfinished` is the first that was closed early."""
        data = join_slots(self._held, closed)
        ledgers = take(data.cells, (data.cells["tag"] & ROLE_MASK == LEDGER) & (data.cells["weight"] > 0))
        occupied, begun = ledgers["tag"] >> ROLE_BITS, ledgers["weight"] // BEGUN
        later = np.append(occupied[begun > 0], until)[np.cumsum(begun > 0)].tolist()
        crowded = (ledgers["sums"].max(axis=1) >= self._quota).tolist()
        is_marked = (data.cells["tag"] & ROLE_MASK == LEDGER) & (data.cells["sampling"] > 0)
        incomplete = data.cells["tag"][is_marked] >> ROLE_BITS
        history = self.history
        slots: list[int] = []
        partial: list[bool] = []
        decided: list[int] = []
        waiting = False
        for k, (slot, records) in enumerate(zip(occupied.tolist(), begun.tolist(), strict=True)):
            # Long flows that run on show that a quiet network is alive; in a busy one they outlast a gap.
            if not records and not (history.is_quiet and slot > (history.last or 0)):
                continue
            records, following = max(records, 1), later[k]
            thin = self._counted and records < _THIN * history.last_records and not history.is_zero(1)
            if waiting := thin and slot + 1 == until and unfinished is None:
                break
            silence = 0 if history.last is None else slot - history.last - 1
            resumed = history.last is None
            if silence and self._counted and history.is_zero(silence):
                slots += range(slot - silence, slot)
                partial += [False] * silence
            elif silence:
                history.add_gap(slot - silence, silence)
                resumed = True
            slots.append(slot)
            partial.append(resumed or crowded[k] or (thin and following > slot + 1))
            decided += [slot + 1 + thin] * (len(slots) - len(decided))
            history.add_slot(slot, records, silence > 0)
        history.slots += len(slots)

        # A few long flows may go on through a silence; keep their share while it may yet be no gap.
        undecided = until if history.last is None else history.last + 1
        data, self._held = data.split(max(undecided, until - LONGEST_SILENCE - 1 - waiting))
        partials = np.array(partial, bool) & self._counted
        covered = Covered(np.array(slots, np.int64), partials, data, np.array(decided, np.int64))
        if len(incomplete):
            covered.partial[np.isin(covered.slots, incomplete)] = True
        if unfinished is not None and self._counted:
            covered.partial[covered.slots >= unfinished] = True
        return covered

    def snapshot(self) -> State:
        return {"history": asdict(self.history), "held": self._held._asdict()}

    def restore(self, state: State) -> None:
        self.history = History(**state["history"])
        held = state["held"]
        self._held = Slots(conform(held["cells"], CELL), conform(held["candidates"], CANDIDATE))
