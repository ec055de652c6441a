"""What a detector reports: one self-contained record per series and slot, for as long as it is in alarm."""

from typing import Annotated

import numpy as np

from anomaly.core.structs import Byte, Float32, Int32, Struct
from anomaly.detect.markov.states import LONGEST_WINDOW, PATTERN_STATES

KINDS = ("surge", "drop", "pattern", "capacity")
SURGE, DROP, PATTERN, CAPACITY = range(4)

# OVER: the estimate is past its threshold in this slot. HOLDING: it is not, but the series has not been quiet
# for long. An alarm's last record is RECOVERED, or ACCEPTED when a lasting change became the new reference.
OVER, HOLDING, RECOVERED, ACCEPTED = range(4)

LEARNED, BUILT_IN, FIXED_LIMIT = range(3)

RECENT_SLOTS = 64


class Alarm(Struct, aligned=False):  # copies would fill any padding with junk
    slot: int
    onset: int  # the slot in which the deviation is thought to have begun
    row: Int32  # of the Block; means nothing outside it
    metric: Byte
    kind: Byte
    phase: Byte
    test: Byte  # that raised it: an index into alarms.registry.TESTS
    unknown: bool  # the point has too little history of its own and was judged against the total
    origin: Byte  # of the reference that it was judged by
    early: bool  # its slot was still open, so the rates are lower bounds
    window: Int32  # slots in the window that decided
    observed: float  # mean rate from the onset or the window's start, whichever is later
    expected: float  # likewise
    score: float  # 1 at the threshold, and growing without bound; comparable between series
    # The last slots, oldest first and ending with this one; NaN where there was no data.
    recent_observed: Annotated[np.ndarray, "f4", RECENT_SLOTS]
    recent_expected: Annotated[np.ndarray, "f4", RECENT_SLOTS]
    low: Float32  # the band around the expected rate in which a single slot raises no alarm
    high: Float32
    # What the test saw, so that it can be repeated. Deviations are in mean errors, positive in the alarm's
    # direction, and fill the first `window` places.
    deviations: Annotated[np.ndarray, "f4", LONGEST_WINDOW]
    limit: float  # the virtual queue's service rate; for a pattern, the highest relative entropy
    transitions: Annotated[np.ndarray, "u1", (PATTERN_STATES, PATTERN_STATES)]  # in the pattern window
    reference: Annotated[np.ndarray, "f4", (PATTERN_STATES, PATTERN_STATES)]  # their usual counts
    far: Annotated[np.ndarray, "f4", 2]  # as in StateChain
    # Of a capacity alarm, whose window is too long to carry.
    buffer: float
    log_threshold: float
    log_estimates: Annotated[np.ndarray, "f4", 4]  # P^I to P^IV


ALARM = Alarm.dtype
