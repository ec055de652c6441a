"""Takes every series through the slots of a block.

The solver is called from here and nowhere deeper, since each kernel above it would compile it once more.
"""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.detect.alarms.alternatives import rival_bandwidth
from anomaly.detect.alarms.episodes import attend
from anomaly.detect.alarms.overflow import describe_total, line_up, may_be_over, next_window
from anomaly.detect.alarms.record import RECENT_SLOTS, WINDOWS
from anomaly.detect.alarms.writing import write_glimpse
from anomaly.detect.block import Block
from anomaly.detect.markov.windows import BUFFER_WINDOWS, LOG_THRESHOLD, Window
from anomaly.detect.series import FAST
from anomaly.detect.slots import bridge_gap, conclude, observe, pass_idly, prepare
from anomaly.ld.kernels import Chain, load_path, robust_bandwidth
from anomaly.rates.points.point import Role

ALARMS_A_SLOT = 2  # one may end as another begins
_HIGHEST_RATE = 1e24  # sums of squared roots must fit a float32
_TOTAL, _AUTOMATIC = int(Role.TOTAL), int(Role.TO_HOST)


class Desk(NamedTuple):
    plan: np.ndarray  # PLAN[1]
    case: np.ndarray  # CASE[1]
    roles: np.ndarray
    offset: int  # of a page of the store, which follows
    series: np.ndarray
    weeks: np.ndarray
    positions: np.ndarray  # of the block's slots, in bins
    totals: np.ndarray  # TOTAL[metrics, slots]
    alarms: np.ndarray
    glimpses: np.ndarray  # GLIMPSE[slots, rows, metrics], or empty


@kernel
def sweep(desk: Desk, block: Block, first: int, window: Window, chain: Chain, rival: int | None) -> int:
    """From series `first` until the page ends or `desk.alarms` runs short. Returns the next series."""
    plan, case, scoring = desk.plan[0], desk.case[0], len(desk.glimpses) > 0
    slots, rows, metrics = block.rates.shape
    for index in range(first, min(rows * metrics, desk.offset + len(desk.series))):
        if case.alarms + ALARMS_A_SLOT * slots > len(desk.alarms):
            return index
        row, metric = index // metrics, index % metrics
        case.row, case.metric, case.automatic = row, metric, desk.roles[row] >= _AUTOMATIC
        case.total.ready = False
        series, week = desk.series[index - desk.offset], desk.weeks[:, index - desk.offset]
        is_total = row == 0 and desk.roles[row] == _TOTAL
        for t in range(slots):
            rate = block.rates[t, row, metric]
            if not abs(rate) < np.inf:
                continue
            rate, case.slot = min(max(rate, 0.0), _HIGHEST_RATE), block.slots[t]
            if case.slot != series.last + 1 or series.seen == 0:
                bridge_gap(series, case.slot)
            if rate == 0 and not series.stirred and not is_total:
                pass_idly(series, case.slot)
                continue
            if case.automatic:
                case.total = desk.totals[metric, t]
            prepare(series, case, rate, week, desk.positions[t], window.rates, plan)
            if is_total:
                describe_total(desk.totals[metric, t], series, case)
            if block.partial[t] and (
                (series.seen == 0 and not case.total.ready) or case.root < series.forecasts[FAST].expected
            ):
                continue
            observe(series, case, rate)

            suspect = series.episode.on or may_be_over(series, case) or not plan.screen
            if suspect:
                line_up(series, case, plan)
                if is_total and case.scheduled:  # and so is any newcomer that accounts for it
                    desk.totals[metric, t].excess = 0.0
                while case.score <= 1 and next_window(series, case, window, plan):
                    length = WINDOWS[case.lead]
                    load_path(chain, window.path[:length], window.rates)
                    buffer = BUFFER_WINDOWS * length * case.limit
                    if rival is None:
                        bandwidth, converged = robust_bandwidth(chain, buffer, LOG_THRESHOLD)
                        case.solved += 1
                        case.failures += not converged
                    else:
                        bandwidth = rival_bandwidth(rival, chain, window, length, buffer)
                    case.score = bandwidth / case.limit
            if scoring:
                write_glimpse(desk.glimpses[t, row, metric], series, case, plan)
            frozen = suspect and attend(series, case, desk.alarms, plan)
            if scoring:
                desk.glimpses[t, row, metric].expected = series.expected[case.slot & (RECENT_SLOTS - 1)]
            conclude(series, case, frozen, desk.alarms, plan)
    return min(rows * metrics, desk.offset + len(desk.series))
