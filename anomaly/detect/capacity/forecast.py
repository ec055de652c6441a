"""The next few slots of a link's load, so that a warning can come before the buffer is full."""

import numpy as np

from anomaly.core.compiled import kernel

SHORT_TREND, LONG_TREND = 8, 32  # slots; a trend is carried on for a quarter as many
HORIZON = LONG_TREND // 4
STEADY = 0.85  # the R squared of a trend; a single step reaches 0.77 at most
PEAK_SLOTS = 64
PEAK_RANK = 4
MOST_HEADROOM = 0.05  # of the peak


@kernel
def forecast(past: np.ndarray, ahead: np.ndarray) -> int:
    """Fill the start of `ahead`, and return how many slots that is.

    The last slot repeats; during a steady climb the last few do, lifted by the climb. Either way there is
    headroom for a peak that has yet to be seen.
    """
    length, rise = 1, 0.0
    for span in (SHORT_TREND, LONG_TREND):
        if len(past) >= span:
            climb = _steady_slope(past[len(past) - span :]) * (span // 4)
            if climb > rise:
                length, rise = span // 4, climb
    lift = rise + _headroom(past[max(len(past) - PEAK_SLOTS, 0) :])
    for k in range(length):
        ahead[k] = past[len(past) - length + k] + lift
    return length


@kernel
def _steady_slope(loads: np.ndarray) -> float:
    """The least-squares slope, or 0 unless a line explains nearly all."""
    mean = 0.0
    for load in loads:
        mean += load / len(loads)
    both = of_time = of_load = 0.0
    for k in range(len(loads)):
        time = k - (len(loads) - 1) / 2
        both += time * (loads[k] - mean)
        of_time += time * time
        of_load += (loads[k] - mean) ** 2
    return both / of_time if both * both > STEADY * of_time * of_load else 0.0


@kernel
def _headroom(loads: np.ndarray) -> float:
    """The spread of the highest few loads, which is about how far the next record will beat them."""
    peak = 0.0
    for load in loads:
        peak = max(peak, load)
    level = peak
    for _ in range(PEAK_RANK - 1):
        lower, at_or_above = 0.0, 0
        for load in loads:
            if load < level:
                lower = max(lower, load)
            else:
                at_or_above += 1
        if at_or_above >= PEAK_RANK:
            break
        level = lower
    return min(peak - level, MOST_HEADROOM * peak)
