"""What each half second of a partition's clock adds to the open slots, so that a flood need not wait.

These are cells like any other, but with `tick << AGE_BITS | age` in place of the slot, where the age counts
slots back from the one after the tick's. So they merge in any order too.
"""

import numpy as np

from anomaly.core.protocols import TCP
from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Records
from anomaly.ingest.syns import LARGEST_SYN
from anomaly.rates.sums.open_slots import OpenSlots
from anomaly.rates.sums.shares import Extents
from anomaly.rates.time.grid import Grid

TICK_NS = SECOND_NS // 2
AGE_BITS = 10
AGE_MASK = (1 << AGE_BITS) - 1
LONGEST_PLAIN_WAIT_NS = 2 * SECOND_NS  # with no more lateness than this, slots close soon enough
_NOISE_BITS = 16  # of a record's time are kept, since sample records are chosen by it
_TICK_GRID = Grid(1 << _NOISE_BITS)


def first_open_tick(time_ns: int) -> int:
    """As a cell has it."""
    return max(time_ns, 0) // TICK_NS << AGE_BITS


def book_ticks(
    ticks: OpenSlots, records: Records, extents: Extents, seen_ns: np.ndarray, grid: Grid, quota: int
) -> None:
    """Of a flow only the share of one slot is booked, and rounded down: the sums are a lower bound."""
    # Unsampled TCP that carries data is no flood, and is most of any network's records.
    carries_data = (records.protocol == TCP) & (records.bytes > LARGEST_SYN * records.packets)
    extents = extents.take((~carries_data | (records.sampling > 1))[extents.rows])
    if len(extents.rows) < records.size:
        records, seen_ns = records.take(extents.rows), seen_ns[extents.rows]
    tick = np.maximum(seen_ns, records.start_ns) // TICK_NS
    slot, counts = extents.first, {}
    durations = records.end_ns - records.start_ns
    if durations.any():
        slot = np.minimum(slot + (durations > grid.slot_ns), extents.last)
        begins = grid.phase_ns + slot * grid.slot_ns
        within = np.minimum(records.end_ns, begins + grid.slot_ns) - np.maximum(records.start_ns, begins)
        part = np.where(durations > 0, within / np.maximum(durations, 1), 1.0).clip(0, 1)
        for name in ("bytes", "packets", "flows", "syns"):
            column = getattr(records, name)
            counts[name] = (column * part).astype(column.dtype)
    age = (tick * TICK_NS + TICK_NS - 1 - grid.phase_ns) // grid.slot_ns + 1 - slot
    place = tick << AGE_BITS | age & AGE_MASK
    times = place << _NOISE_BITS | records.start_ns // 1000 & (1 << _NOISE_BITS) - 1
    timely = (age >= 0) & (age <= AGE_MASK)
    if "packets" in counts:  # or a share of no packets would pass for a record of a log that counts none
        timely &= (counts["packets"] > 0) | (records.packets == 0)
    shares = records._replace(start_ns=times, end_ns=times, **counts)
    ticks.book(shares, Extents(np.arange(records.size), place, place).take(timely), _TICK_GRID, quota)
