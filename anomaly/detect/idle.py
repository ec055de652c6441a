"""Idle hosts and prefixes cost nothing: they sleep, and catch up in closed form at their next traffic."""

import math

from anomaly.core.compiled import inlined, kernel
from anomaly.detect.alarms.overflow import sampled_limit
from anomaly.detect.alarms.record import RECENT_SLOTS
from anomaly.detect.baseline.forecast import learn_zeros, long_range
from anomaly.detect.markov.windows import slide_zeros
from anomaly.detect.plan import Plan
from anomaly.detect.series import RING, SeriesState

_LONGEST_SLEEP = 1 << 32  # slots; a longer one is a step from a reference's time to the input's


@inlined
def fall_asleep(series: SeriesState, slot: int, plan: Plan) -> bool:
    """In a slot without traffic. A series that is busy enough to be missed stays awake."""
    if series.episode.on:
        return False
    if series.had_traffic and plan.drops:
        usual = long_range(series.baseline)
        if usual**2 > plan.least_excess / 4 and usual > sampled_limit(series.sample) / 2:
            return False
    series.asleep, series.last = True, slot - 1
    return True


@kernel
def catch_up(series: SeriesState, slot: int, position: float, plan: Plan) -> None:
    series.asleep, slots = False, slot - series.last - 1
    if not 0 < slots < _LONGEST_SLEEP:
        return
    for age in range(1, min(slots, RECENT_SLOTS) + 1):
        series.observed[(slot - age) & RING] = series.expected[(slot - age) & RING] = 0.0
    if series.had_traffic:
        slide_zeros(series.windows, series.seen, slots, learn_zeros(series.baseline, slots, plan))
        season, bin_slots = series.baseline.season, int(plan.day * plan.bin_days)
        is_same_bin = math.floor(position) == season.half_bin >> 1
        season.slots += slots if is_same_bin else max(min(slots, bin_slots - season.slots), 0)
        series.slept_in_round += slots
    series.baseline.learned += slots
    series.baseline.age += slots
    series.seen, series.slept, series.last = series.seen + slots, series.slept + slots, slot - 1
