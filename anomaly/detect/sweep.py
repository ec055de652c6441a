"""Takes every series through the slots of a block."""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.detect.alarms.alternatives import alternative_bandwidth
from anomaly.detect.alarms.collapse import has_collapsed
from anomaly.detect.alarms.episodes import advance_alarm, yield_to_collapse
from anomaly.detect.alarms.overflow import describe_total, line_up, may_be_over, next_window, sign_of
from anomaly.detect.alarms.reference import (
    LOG_REFERENCE_THRESHOLD,
    ReferenceCounts,
    backlog_of,
    fill_reference,
    reference_service,
)
from anomaly.detect.alarms.writing import write_score_row
from anomaly.detect.baseline.forecast import follow_seasons
from anomaly.detect.idle import catch_up, fall_asleep
from anomaly.detect.markov.states import FAST, WINDOWS
from anomaly.detect.markov.windows import BUFFER_WINDOWS, LOG_THRESHOLD, QuantizedWindow
from anomaly.detect.plan import Plan
from anomaly.detect.series import RING, SeriesState, SlotContext
from anomaly.detect.slots import bridge_gap, conclude, observe, pass_idly, prepare
from anomaly.ld.kernels import Chain, load_counts, load_path, robust_bandwidth
from anomaly.rates.points.metrics import CONNECTIONLESS
from anomaly.rates.points.point import Role

ALARMS_A_SLOT = 2  # one may end as another begins
_HIGHEST_RATE = 1e24  # sums of squared roots must fit a float32
_TOTAL, _NAMED, _AUTOMATIC = int(Role.TOTAL), int(Role.NAMED), int(Role.TO_HOST)
_LARGEST_PACKET = 1.5  # times a metric's `per_packet`
_SAMPLE_FADING = 0.98  # the sparsest of a series' exporters decides, although it is not in every slot


class SweptBlock(NamedTuple):
    """A `Block` with nothing left out."""

    slots: np.ndarray
    rates: np.ndarray
    partial: np.ndarray
    rows: np.ndarray
    sampling: np.ndarray


class SweepInputs(NamedTuple):
    plans: np.ndarray  # [budget, metric]
    budgets: np.ndarray  # by row
    hides_transfers: bool
    may_fall_until: int  # a slot
    awake: np.ndarray  # by row, as the sweep leaves it
    context: np.ndarray  # SlotContext[1]
    roles: np.ndarray
    offset: int  # of a page of the store, which follows
    series: np.ndarray
    weeks: np.ndarray
    positions: np.ndarray  # of the block's slots, in bins
    reference: ReferenceCounts
    totals: np.ndarray  # TotalSlot[metrics, slots]
    alarms: np.ndarray
    score_rows: np.ndarray  # ScoreRow[slots, rows, metrics], or empty


@kernel
def sweep(
    inputs: SweepInputs,
    block: SweptBlock,
    first: int,
    window: QuantizedWindow,
    chain: Chain,
    alternative: int | None,
) -> int:
    """From the block's series `first` until the page ends or `inputs.alarms` runs short; the next series."""
    context: SlotContext = inputs.context[0]
    scoring = len(inputs.score_rows) > 0
    slots, columns, metrics = block.rates.shape
    for index in range(first, columns * metrics):
        column, metric = index // metrics, index % metrics
        row = block.rows[column]
        place = row * metrics + metric - inputs.offset
        if place >= len(inputs.series) or context.alarms + ALARMS_A_SLOT * slots > len(inputs.alarms):
            return index
        context.row, context.metric, context.automatic = row, metric, inputs.roles[row] >= _AUTOMATIC
        context.total.ready, context.explained = False, np.inf
        plan: Plan = inputs.plans[inputs.budgets[row], metric]
        series: SeriesState = inputs.series[place]
        week = inputs.weeks[:, place]
        is_total = row == 0 and inputs.roles[row] == _TOTAL
        for t in range(slots):
            rate = block.rates[t, column, metric]
            if not abs(rate) < np.inf or (rate <= 0 and series.asleep):
                continue
            rate, context.slot = min(max(rate, 0.0), _HIGHEST_RATE), block.slots[t]
            if series.asleep:
                catch_up(series, context.slot, inputs.positions[t], plan)
            if context.slot != series.last + 1 or series.seen == 0:
                bridge_gap(series, context.slot)
            if rate == 0 and context.automatic and fall_asleep(series, context.slot, plan):
                continue
            if rate > 0 and (block.sampling[t, column] > 1 or series.sample > 0):
                sample = block.sampling[t, column] * plan.per_slot
                series.sample = max(sample, _SAMPLE_FADING * series.sample * (series.sample > plan.per_slot))
            if inputs.hides_transfers and inputs.roles[row] != _NAMED:
                context.explained = block.rates[t, column, CONNECTIONLESS] * plan.per_packet * _LARGEST_PACKET
            if rate == 0 and not series.had_traffic and not is_total:
                pass_idly(series, context.slot)
                continue
            if context.automatic:
                context.total = inputs.totals[metric, t]
            context.may_fall = context.slot < inputs.may_fall_until
            context.day = inputs.positions[t] * plan.bin_days
            follow_seasons(series.baseline, week, inputs.positions[t], window.rates)
            prepare(series, context, rate, plan)
            if is_total:
                describe_total(inputs.totals[metric, t], series, context)
            if block.partial[t] and (
                (series.seen == 0 and not context.total.ready)
                or context.root < series.baseline.forecasts[FAST].expected
            ):
                continue
            observe(series, context, rate)

            if has_collapsed(series, context, plan) and series.episode.on:
                yield_to_collapse(series, context, inputs.alarms, plan)
            suspect = (
                context.floor > 0 or series.episode.on or may_be_over(series, context) or not plan.screen
            )
            if suspect:
                line_up(series, context, plan)
                if is_total and context.scheduled:  # and so is any newcomer that accounts for it
                    inputs.totals[metric, t].excess = 0.0
                while context.score <= 1 and next_window(series, context, window, plan):
                    length = WINDOWS[context.lead]
                    load_path(chain, window.path[:length], window.rates)
                    buffer = BUFFER_WINDOWS * length * context.limit
                    if alternative is None:
                        bandwidth, converged = robust_bandwidth(chain, buffer, LOG_THRESHOLD)
                        context.solved += 1
                        context.failures += not converged
                    else:
                        bandwidth = alternative_bandwidth(alternative, chain, window, length, buffer)
                    context.score = bandwidth / context.limit
                    if context.score > 1 and plan.reference and not (series.episode.on or context.floor):
                        reference = inputs.reference
                        fill_reference(reference, series.chain.usual, series.chain.far, sign_of(context.kind))
                        load_counts(chain, reference.counts, reference.rates)
                        service = reference_service(context.limit)
                        backlog = backlog_of(window.deviations, length, service)
                        if robust_bandwidth(chain, backlog, LOG_REFERENCE_THRESHOLD)[0] > service:
                            context.score = 1.0
            if scoring:
                write_score_row(inputs.score_rows[t, column, metric], series, context, plan)
            frozen = suspect and advance_alarm(series, context, inputs.alarms, plan)
            if scoring:
                inputs.score_rows[t, column, metric].expected = series.expected[context.slot & RING]
            conclude(series, context, frozen, inputs.alarms, plan)
        inputs.awake[row] = (metric > 0 and inputs.awake[row]) or not series.asleep
    return columns * metrics
