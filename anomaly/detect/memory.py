"""All that the detector remembers of a series: one record of a fixed size. All zeros is a new series.

Levels, errors and limits are in square roots of the rate, in which counting noise is the same at any rate.
"""

import numpy as np

from anomaly.detect.alarm import LONGEST_WINDOW, PATTERN_STATES, PATTERN_WINDOW, RECENT_SLOTS, WINDOWS

WINDOW_COUNT = len(WINDOWS)
UP, DOWN = range(2)
DAILY, WEEKLY = range(2)
MODEL_FREE, MARKOV = range(2)
PEAKS = 16

# One for each window: longer windows are compared with slower levels.
FORECAST = np.dtype(
    [
        ("level", "f8"),
        ("expected", "f8"),  # in the current slot
        ("error", "f8"),  # mean absolute residual
        ("sum", "f8"),  # of the window's residuals
        ("sum_error", "f8"),  # mean absolute value of that sum
        ("curve_levels", "f4", 2),  # the seasonal curves, smoothed like the level
        ("weights", "f4", 2),  # of their changes
        ("moments", "f4", 5),  # for the weights' least squares
        ("residuals", "f4", LONGEST_WINDOW),  # a ring
    ],
    align=True,
)

# One for each test.
TAIL = np.dtype(
    [
        ("limit", "f4"),
        ("highest", "f4"),  # in the current round
        ("pending", "f4"),  # a peak that the next round may yet exceed
        ("peaks", "f4", PEAKS),  # the highest so far, descending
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
        ("kind", "u1"),
        ("lead", "u1"),  # the window that raised it
        ("onset", "i8"),
        ("quiet", "i4"),  # slots since the last that deviated
        ("lull", "i4"),  # the longest such run so far
        ("height", "f8"),  # smoothed deviation of the slots that deviated
        ("score", "f8"),  # the highest
        ("excuses", "f8"),  # spent; see tails.py
        ("former", "f8"),  # the level before the last accepted change, less the level after it
    ],
    align=True,
)

SERIES = np.dtype(
    [
        ("seen", "i8"),  # slots with data
        ("last", "i8"),  # the latest of them
        ("run", "i8"),  # those learned from since the last long gap
        ("stirred", "?"),  # it has not always been zero
        ("fractional", "?"),  # nor always a whole number
        ("adrift", "?"),  # the levels date from before a gap
        ("rounds", "f8"),  # that the peaks were drawn from
        ("noise", "f8"),  # the least mean error
        ("centre", "f8"),  # long-run mean, and mean distance from it
        ("spread", "f8"),
        ("episode", EPISODE),
        ("season", SEASON),
        ("forecasts", FORECAST, WINDOW_COUNT),
        ("tails", TAIL, (WINDOW_COUNT + 1, 2)),  # by window and direction; the last row is the patterns'
        ("rhythm", RHYTHM),
        ("observed", "f4", RECENT_SLOTS),  # rings of rates, by slot
        ("expected", "f4", RECENT_SLOTS),
    ],
    align=True,
)
