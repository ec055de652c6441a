"""What a detector reports: one self-contained record per series and slot, for as long as it is in alarm."""

import numpy as np

KINDS = ("surge", "drop", "pattern", "capacity")
SURGE, DROP, PATTERN, CAPACITY = range(4)

# OVER: the estimate is past its threshold in this slot. HOLDING: it is not, but the series has not been quiet
# for long. An alarm's last record is RECOVERED, or ACCEPTED when a lasting change became the new reference.
OVER, HOLDING, RECOVERED, ACCEPTED = range(4)

RECENT_SLOTS = 64
WINDOWS = (1, 4, 16)  # slots; surges and drops are judged over each
LONGEST_WINDOW = WINDOWS[-1]
PATTERN_WINDOW = 64
PATTERN_STATES = 5

ALARM = np.dtype(
    [
        ("slot", "i8"),
        ("onset", "i8"),  # the slot in which the deviation is thought to have begun
        ("row", "i4"),  # of the Block; means nothing outside it
        ("metric", "u1"),
        ("kind", "u1"),
        ("phase", "u1"),
        ("unknown", "?"),  # the point has too little history of its own and was judged against the total
        ("window", "i4"),  # slots in the window that decided
        ("observed", "f8"),  # mean rate from the onset or the window's start, whichever is later
        ("expected", "f8"),  # likewise
        ("score", "f8"),  # 1 at the threshold, and growing without bound; comparable between series
        # The last slots, oldest first and ending with this one; NaN where there was no data.
        ("recent_observed", "f4", RECENT_SLOTS),
        ("recent_expected", "f4", RECENT_SLOTS),
        ("low", "f4"),  # the band around the expected rate in which a single slot raises no alarm
        ("high", "f4"),
        # What the test saw, so that it can be repeated. Deviations are in mean errors, positive in the
        # alarm's direction, and fill the first `window` places.
        ("deviations", "f4", LONGEST_WINDOW),
        ("limit", "f8"),  # the virtual queue's service rate; for a pattern, the highest relative entropy
        ("transitions", "u1", (PATTERN_STATES, PATTERN_STATES)),  # counts in the pattern window
        ("reference", "f4", (PATTERN_STATES, PATTERN_STATES)),  # their usual counts
        # Of a capacity alarm, whose window is too long to carry.
        ("buffer", "f8"),
        ("log_threshold", "f8"),
        ("log_estimates", "f4", 4),  # P^I to P^IV
    ]
)
