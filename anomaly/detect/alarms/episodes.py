"""An alarm's life: when it began, which slots belong to it, what is learned from it, and how it ends.

An alarm just past its limit may be one of the false ones that the budget allows, so learning goes on through
it. A severe one is taken for an attack, and teaches nothing.
"""

import math

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.structs import Array
from anomaly.detect.alarms.overflow import choose, limit_of, nearness, sign_of
from anomaly.detect.alarms.record import ACCEPTED, DROP, HOLDING, OVER, PATTERN, RECOVERED, SURGE, Alarm
from anomaly.detect.alarms.relative_entropy import has_new_rhythm, score_rhythm
from anomaly.detect.alarms.writing import write_alarm
from anomaly.detect.baseline.forecast import rejoin_seasons, set_noise, start_afresh, undo_climb, unit_of
from anomaly.detect.baseline.recurring import next_past_alarm, remember
from anomaly.detect.calibration.limits import HOLD_OFF, PENALTY, forget_excursion, set_limits
from anomaly.detect.markov.chain import empty_chain, forget_chain
from anomaly.detect.markov.states import FAST, LONGEST_WINDOW, PATTERN_WINDOW, SLOW, WINDOWS
from anomaly.detect.markov.windows import empty_windows
from anomaly.detect.plan import SEVERE, Plan
from anomaly.detect.series import RING, AlarmEpisode, SeriesState, SlotContext

_RELEASE = 0.5  # of the limit: a slot that deviates by more keeps an alarm on
_LONGEST_LULL = 2  # holds
_OPENING_SLOTS = 3
_PATTERN_RELEASE = 0.7
_HANDOVER_SLOTS = 24  # in which the slow forecast takes over from the one that raised the alarm
_ACCEPTED_SLOTS = 31  # whose median is the new level
_LEAST_CLIMB = 3.0  # mean errors


@kernel
def advance_alarm(series: SeriesState, context: SlotContext, alarms: Array[Alarm], plan: Plan) -> bool:
    """Open, continue or end an alarm, given the windows' verdict. True if the slot must not be learned."""
    episode, over = series.episode, context.score > 1
    if episode.on and episode.kind == PATTERN:
        verdict = context.kind, context.lead, context.limit, context.score
        score_rhythm(series, context)
        deviant = context.score > _PATTERN_RELEASE
        episode.severe |= context.score > SEVERE
        phase = RECOVERED if over else _next_phase(episode, context, deviant, plan)  # a surge says more
        _report(series, context, phase, alarms, plan)
        context.kind, context.lead, context.limit, context.score = verdict
    if _is_back(series, context):
        undo_climb(series.baseline)
        empty_windows(series.windows)
        over, context.score = False, 0.0
    if over and not episode.on:
        _begin(series, context, plan)
    elif not episode.on or episode.kind == PATTERN:
        return False
    episode.severe |= over and (context.pressure > plan.severe or episode.unknown)
    is_down = context.root**2 < episode.floor
    episode.severe |= is_down
    deviant = _deviates(series, context, plan) or is_down
    if episode.severe and not deviant and episode.size > series.calibration.tails[FAST, episode.kind].limit:
        over &= context.slot == episode.opened
        if not over:  # a long window, still full of it, would take any noise for more of the same
            empty_windows(series.windows)
    deviant |= over
    if not over:
        choose(series, context, np.int64(episode.lead), np.int64(episode.kind), plan)
        context.score = nearness(series, context)
    frozen = deviant and episode.severe
    _report(series, context, _next_phase(episode, context, deviant, plan), alarms, plan)
    return frozen


@inlined
def _is_back(series: SeriesState, context: SlotContext) -> bool:
    """Whether a gradual rise, which the levels followed, has just ended. That is told only once."""
    episode, climb = series.episode, series.baseline.climb
    if episode.on and episode.kind != PATTERN:
        told = episode.kind == SURGE or context.slot - episode.opened >= _OPENING_SLOTS
    else:
        told = context.score > 1 and series.calibration.hold_offs[SURGE] > HOLD_OFF / 2
    left = context.root - (series.baseline.forecasts[SLOW].expected - climb)
    return told and climb > _LEAST_CLIMB * unit_of(series.baseline, np.int64(FAST)) and abs(left) < climb / 2


@kernel
def yield_to_collapse(series: SeriesState, context: SlotContext, alarms: Array[Alarm], plan: Plan) -> None:
    """A drop that is under way goes on as one. Any other alarm is over."""
    episode = series.episode
    if episode.kind == DROP:
        episode.floor = context.floor
        return
    context.kind, context.lead, context.limit = episode.kind, episode.lead, 1.0
    write_alarm(alarms, series, context, np.int64(RECOVERED), plan)
    episode.on = episode.severe = False


@kernel
def try_pattern(series: SeriesState, context: SlotContext, alarms: Array[Alarm], plan: Plan) -> None:
    if has_new_rhythm(series, context, plan):
        _begin(series, context, plan)
        write_alarm(alarms, series, context, np.int64(OVER), plan)


@kernel
def _begin(series: SeriesState, context: SlotContext, plan: Plan) -> None:
    episode = series.episode
    episode.unknown, episode.kind, episode.lead = context.unknown, context.kind, context.lead
    episode.on, episode.opened, episode.quiet, episode.size = True, context.slot, 0, 0.0
    episode.floor = context.floor * (context.kind == DROP)
    pause = context.slot - episode.deviated  # one that returns this soon is pulsing: wait out its pauses
    episode.lull = pause if 0 < pause < (1 + _LONGEST_LULL) * plan.hold else 0
    age = PATTERN_WINDOW // 2 if context.kind == PATTERN else _slots_since_onset(series, context)
    episode.onset = context.slot - age


@inlined
def _slots_since_onset(series: SeriesState, context: SlotContext) -> int:
    """Where the run of residuals with the greatest sum above half the limit begins."""
    residuals = series.windows[context.lead].residuals
    bar = context.limit * unit_of(series.baseline, context.lead) / 2
    best, total, back = -np.inf, 0.0, 0
    for age in range(min(LONGEST_WINDOW, 4 * WINDOWS[context.lead])):
        total += sign_of(context.kind) * residuals[(series.seen - age) & (LONGEST_WINDOW - 1)] - bar
        if total > best:
            best, back = total, age
    return back


@inlined
def _deviates(series: SeriesState, context: SlotContext, plan: Plan) -> bool:
    """Whether this slot is part of the surge or drop. Notes what was expected of it, too."""
    episode, slow = series.episode, series.baseline.forecasts[SLOW]
    kind, lead = np.int64(episode.kind), np.int64(episode.lead)
    # A fast forecast is precise but soon stale.
    handover = min((context.slot - episode.opened) / _HANDOVER_SLOTS, 1.0)
    expected = (1 - handover) * series.baseline.forecasts[lead].expected + handover * slow.expected
    series.expected[context.slot & RING] = expected**2
    early = _release_bar(series, context, lead, kind, plan)
    late = max(_release_bar(series, context, np.int64(SLOW), kind, plan), early)
    deviation = sign_of(kind) * (context.root - expected)
    episode.size = max(episode.size, deviation)
    # What only undoes a gradual climb or fall is the way back to normal.
    net = sign_of(kind) * (context.root - (slow.expected - series.baseline.climb))
    if not episode.severe and sign_of(kind) * series.windows[lead].sum / WINDOWS[lead] < early / 2:
        return False  # noise alone passes a long window's bar in many single slots
    is_opening = context.slot - episode.opened < _OPENING_SLOTS
    return deviation > (1 - handover) * early + handover * late and (net > late or is_opening)


@kernel
def _release_bar(series: SeriesState, context: SlotContext, w: int, kind: int, plan: Plan) -> float:
    """Half the limit; or up to all of it for a large alarm, which noise should not keep on."""
    limit = limit_of(series, context, w, kind, plan)
    if kind == DROP:  # which has no limit if the expected rate is too low to matter
        limit = min(limit, max(series.baseline.forecasts[w].expected, series.baseline.noise))
    return min(max(_RELEASE * limit, _RELEASE**2 * series.episode.size), limit)


@kernel
def _next_phase(episode: AlarmEpisode, context: SlotContext, deviant: bool, plan: Plan) -> int:
    if not deviant:
        episode.quiet += 1
        patience = plan.hold + min(episode.lull, _LONGEST_LULL * plan.hold)
        return RECOVERED if episode.quiet >= patience else HOLDING
    episode.deviated = context.slot
    episode.lull, episode.quiet = max(episode.lull, episode.quiet), 0
    if context.slot - episode.opened >= plan.accept:
        return ACCEPTED
    return OVER if context.score > 1 else HOLDING


@kernel
def _report(series: SeriesState, context: SlotContext, phase: int, alarms: Array[Alarm], plan: Plan) -> None:
    write_alarm(alarms, series, context, phase, plan)
    if phase <= HOLDING:
        return
    episode = series.episode
    if phase == ACCEPTED:
        start_afresh(series.baseline, _recent_root(series, min(_ACCEPTED_SLOTS, plan.accept)))
        forget_chain(series.chain)
    elif episode.kind != PATTERN:
        history, slots = series.recurrence.histories[episode.kind], context.slot - episode.opened
        past = next_past_alarm(history)
        past.day, past.size = context.day - slots / plan.day, episode.size
        past.slots = slots - episode.quiet + 1
        remember(series.recurrence, history, episode.severe, series.seen, plan)
        rejoin_seasons(series.baseline, context.root)
    series.calibration.hold_offs[episode.kind] = HOLD_OFF
    series.calibration.penalties[episode.kind] += PENALTY * (not episode.severe or episode.kind == PATTERN)
    interrupt(series, episode.kind != PATTERN)
    recalibrate(series, plan)


@kernel
def interrupt(series: SeriesState, thoroughly: bool) -> None:
    """End any alarm, and keep what came before out of the rhythm and, if `thoroughly`, the other windows."""
    if series.episode.severe:
        forget_excursion(series.calibration)
    series.episode.on = series.episode.severe = False
    empty_chain(series.chain)
    if thoroughly:
        empty_windows(series.windows)


@inlined
def _recent_root(series: SeriesState, slots: int) -> float:
    """The median, since a change may be one of pulses."""
    best, median = slots + 1, 0.0
    for age in range(slots):
        rate, lean = series.observed[(series.last - age) & RING], 0
        for other in range(slots):
            against = series.observed[(series.last - other) & RING]
            lean += int(against > rate) - int(against < rate)
        if rate >= 0 and abs(lean) < best:
            best, median = abs(lean), rate
    return math.sqrt(median)


@kernel
def recalibrate(series: SeriesState, plan: Plan) -> None:
    set_noise(series.baseline, not series.fractional, plan)
    set_limits(series.calibration, series.windows, series.baseline.noise, plan)
