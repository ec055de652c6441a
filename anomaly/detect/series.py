"""All that the detector remembers of a series: one record of a fixed size. All zeros is a new series.

Levels, errors and limits are in square roots of the rate, in which counting noise is the same at any rate.
"""

import numpy as np

from anomaly.detect.alarms.record import LONGEST_WINDOW, PATTERN_STATES, PATTERN_WINDOW, RECENT_SLOTS, WINDOWS
from anomaly.detect.plan import PEAKS

WINDOW_COUNT = len(WINDOWS)
FAST, MIDDLE, SLOW = range(WINDOW_COUNT)
PATTERN_TAILS = WINDOW_COUNT
DAILY, WEEKLY = range(2)
PRECEDENTS = 12

# One for each window: longer windows are compared with slower levels.
FORECAST = np.dtype(
    [
        ("level", "f8"),
        ("expected", "f8"),  # in the current slot
        ("leeway", "f8"),  # at least 1: how much harder than usual the current slot is to forecast
        ("under", "f4"),  # how far the seasons alone could explain a rate below or above the expected
        ("over", "f4"),
        ("residual", "f8"),  # of the current slot, discounted by those
        ("error", "f8"),  # mean absolute error
        ("sum", "f8"),  # of the window's residuals
        ("squares", "f8"),
        ("sum_error", "f8"),  # mean absolute value of the sum
        ("curve_levels", "f4", 2),  # the seasonal curves, smoothed like the level
        ("weights", "f4", 2),  # of their changes
        ("moments", "f4", 5),  # for the weights' least squares
        ("residuals", "f4", LONGEST_WINDOW),  # a ring
    ],
    align=True,
)

# The fast forecast adds a multiple of its lead over the middle one: positive if smooth, negative if noisy.
TREND = np.dtype([("lead", "f8"), ("weight", "f8"), ("square", "f8"), ("product", "f8")])

# One for each test.
TAIL = np.dtype(
    [
        ("limit", "f4"),
        ("highest", "f4"),  # in the current round
        ("pending", "f4"),  # a peak that the next round may yet exceed
    ]
)

SEASON = np.dtype(
    [
        ("half_bin", "i8"),  # of local time, since 1970
        ("sum", "f8"),  # of the current bin
        ("slots", "i4"),
        ("alarmed", "i4"),
        ("knots", "f4", (2, 2)),  # by curve: at the bin centres before and after now; 0 if unknown
        ("curves", "f4", 2),  # now
        ("known", "?"),
    ],
    align=True,
)

RHYTHM = np.dtype(
    [
        ("length", "i8"),  # states since the window was last emptied
        ("path", "u1", PATTERN_WINDOW),  # a ring of transitions, each as from * PATTERN_STATES + to
        ("state", "u1"),
        ("streak", "u1"),  # tests in a row that were over
        ("counts", "u1", PATTERN_STATES**2),
        ("usual", "f4", PATTERN_STATES**2),  # fading counts of the transitions that have left the window
        ("surprisals", "f4", PATTERN_STATES**2 + PATTERN_STATES),  # -log of each transition, then each state
    ],
    align=True,
)

EPISODE = np.dtype(
    [
        ("on", "?"),
        ("unknown", "?"),
        ("stark", "?"),  # too far past the limit to be noise, so nothing is learned from it
        ("kind", "u1"),
        ("lead", "u1"),  # the window that raised it
        ("opened", "i8"),
        ("onset", "i8"),
        ("deviated", "i8"),  # the last slot that did
        ("quiet", "i4"),  # slots since then
        ("lull", "i4"),  # the longest such run so far
        ("size", "f8"),  # the greatest deviation
        ("excuses", "f8"),  # spent
        ("echoes", "f4", 3),  # by kind: the share by which limits are raised just after an alarm
        ("debts", "f4", 3),  # and for having spent the budget
    ],
    align=True,
)

# A past alarm: when it began, in days of local time since 1970; its greatest deviation; and its length.
PRECEDENT = np.dtype([("day", "f8"), ("size", "f4"), ("slots", "f4")])

# One for surges and one for drops. Times are values of `seen`.
HABIT = np.dtype(
    [
        ("last", "i8"),  # slot that looked like an alarm
        ("streak", "i8"),  # such slots in a row
        ("last_spike", "i8"),
        ("spike", "f8"),  # the size up to which spikes are habitual
        ("count", "i8"),  # of alarms, of which the last are kept in a ring
        ("precedents", PRECEDENT, PRECEDENTS),
    ],
    align=True,
)

SERIES = np.dtype(
    [
        ("seen", "i8"),  # slots with data
        ("last", "i8"),  # the latest of them
        ("learned", "i8"),  # those that were learned from
        ("age", "i8"),  # likewise, since a change was last accepted
        ("stirred", "?"),  # it has not always been zero
        ("fractional", "?"),  # nor always a whole number
        ("newcomer", "?"),  # of a host or prefix: its first traffic came after the total had been learned
        ("gap", "f8"),  # slots missed just now, until the levels have allowed for them
        ("doubt", "f8"),  # added to the limits after a gap or an accepted change
        ("noise", "f8"),  # the least mean error
        ("recent_error", "f8"),  # of the fast forecast
        ("unrest", "f8"),  # at least 1: the leeway for that being higher than usual
        ("climb", "f8"),  # how far the slow level has moved of late, beyond its seasons
        ("centre", "f8"),  # long-run mean
        ("spread", "f8"),  # mean distance from the daily curve, or failing that from the centre
        ("rounds", "f8"),  # that the peaks were drawn from
        ("trend", TREND),
        ("episode", EPISODE),
        ("season", SEASON),
        ("forecasts", FORECAST, WINDOW_COUNT),
        ("tails", TAIL, (WINDOW_COUNT + 1, 2)),  # by window and kind; then model-free and Markov
        ("rhythm", RHYTHM),
        ("observed", "f4", RECENT_SLOTS),  # rings of rates, by slot
        ("expected", "f4", RECENT_SLOTS),
        ("peaks", "f4", (WINDOW_COUNT + 1, 2, PEAKS)),  # the highest of each tail, descending
        ("habits", HABIT, 2),
    ],
    align=True,
)
