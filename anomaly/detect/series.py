"""What the detector's parts share: the record of a series, and the slot at hand.

Levels, errors and limits are in square roots of the rate, in which counting noise is the same at any rate.
"""

from typing import Annotated

import numpy as np

from anomaly.core.structs import Array, Byte, Int32, Struct
from anomaly.detect.alarms.record import RECENT_SLOTS
from anomaly.detect.baseline.forecast import Baseline
from anomaly.detect.baseline.recurring import Recurrence
from anomaly.detect.calibration.limits import Calibration
from anomaly.detect.markov.chain import StateChain
from anomaly.detect.markov.states import WINDOW_COUNT
from anomaly.detect.markov.windows import Window

RING = RECENT_SLOTS - 1  # `slot & RING` is a slot's place among the recent rates


class AlarmEpisode(Struct):
    on: bool
    unknown: bool
    severe: bool  # too far past the limit to be noise, so nothing is learned from it
    kind: Byte
    lead: Byte  # the window that raised it
    opened: int
    onset: int
    deviated: int  # the last slot that did
    quiet: Int32  # slots since then
    lull: Int32  # the longest such run so far
    size: float  # the greatest deviation
    floor: float  # of a fall to nothing: the rate under which it goes on


class SeriesState(Struct):
    """All zeros is a new series. The fields' names are stored, so renaming one needs a migration."""

    seen: int  # slots with data
    last: int  # the latest of them
    had_traffic: bool  # it has not always been zero
    fractional: bool  # nor always a whole number
    newcomer: bool  # of a host or prefix: its first traffic came after the total had been learned
    asleep: bool  # it has been zero since `last`, which it will catch up on when it next has traffic
    slept: int  # slots in all
    slept_in_round: int
    sample: float  # the rate that one sampled packet stands for; 0 without sampling
    episode: AlarmEpisode
    baseline: Baseline
    windows: Annotated[Array[Window], WINDOW_COUNT]
    chain: StateChain
    observed: Annotated[np.ndarray, "f4", RECENT_SLOTS]  # rings of rates, by slot
    expected: Annotated[np.ndarray, "f4", RECENT_SLOTS]
    calibration: Calibration
    recurrence: Recurrence


class TotalSlot(Struct):
    """What a host or prefix may know of the total, in one slot and metric."""

    ready: bool
    excess: float  # observed less expected rate
    band: float  # the excess at which a single slot would raise a surge


class SlotContext(Struct):
    """The series and slot at hand, and the verdict so far."""

    row: int
    metric: int
    automatic: bool
    explained: float  # the highest rate that connectionless packets could make up; inf if any surge counts
    unknown: bool
    may_fall: bool  # less traffic is counted than before, so a fall is no drop
    scheduled: bool  # the slot deviates, as it does at this time every day
    spike: bool  # it is one of the series' usual spikes
    slot: int
    day: float  # of local time, since 1970
    root: float
    floor: float  # if this slot and the last have fallen to nothing, the rate that they are under; else 0
    total: TotalSlot
    pressures: Annotated[np.ndarray, "f8", WINDOW_COUNT]  # mean over limit; -inf if not to be tried
    pressure: float  # the highest that there was
    kind: int
    lead: int  # index of the window
    limit: float  # in mean errors
    score: float
    alarms: int  # written so far
    solved: int
    failures: int
