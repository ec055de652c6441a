"""An alarm's life: when it began, which slots belong to it, what is learned from it, and how it ends.

An alarm just past its limit may be one of the false ones that the budget allows, so learning goes on through
it. A stark or lasting one is taken for an attack, and teaches nothing.
"""

import math

import numpy as np

from anomaly.detect.alarms.overflow import choose, limit_of, nearness, sign_of
from anomaly.detect.alarms.record import (
    ACCEPTED,
    DROP,
    HOLDING,
    LONGEST_WINDOW,
    OVER,
    PATTERN,
    PATTERN_WINDOW,
    RECENT_SLOTS,
    RECOVERED,
    SURGE,
    WINDOWS,
)
from anomaly.detect.alarms.relative_entropy import (
    HOST_WAIT_SLOTS,
    READY_SLOTS,
    STRIDE,
    empty_rhythm,
    forget_rhythm,
    is_restless,
    keeps_its_mean,
    score_rhythm,
)
from anomaly.detect.alarms.writing import write_alarm
from anomaly.detect.baseline.forecast import empty_windows, rejoin_seasons, start_afresh, undo_climb, unit_of
from anomaly.detect.baseline.recurring import remember
from anomaly.detect.calibration.limits import forget_excursion, set_limits
from anomaly.detect.compiled import Struct, hot_part, part
from anomaly.detect.plan import STARK
from anomaly.detect.series import FAST, SLOW

_ECHO, _ECHO_SLOTS = 0.7, 300  # false alarms come in clusters, so limits are raised for a while after any
_DEBT, _DEBT_PERIODS = 0.08, 3  # each alarm that may be false raises them a little, for much longer
_RELEASE = 0.5  # of the limit: a slot that deviates by more keeps an alarm on
_PULSE = 1.4  # of that bar: after a lull, this is the next pulse whatever the slow level says
_LONGEST_LULL = 2  # holds
_OPENING_SLOTS = 3
_LONGEST_FALSE_ALARM = 48  # slots; what is still over by then is outrunning the levels, as a ramp does
_PATTERN_RELEASE = 0.7
_HANDOVER_SLOTS = 24  # in which the slow forecast takes over from the one that raised the alarm
_ACCEPTED_SLOTS = 31  # whose median is the new level
_LEAST_CLIMB = 3.0  # mean errors


@part
def attend(series: Struct, case: Struct, alarms: np.ndarray, plan: Struct) -> bool:
    """Open, continue or end an alarm, given the windows' verdict. True if the slot must not be learned."""
    episode, over = series.episode, case.score > 1
    if episode.on and episode.kind == PATTERN:
        verdict = case.kind, case.lead, case.limit, case.score
        score_rhythm(series, case)
        deviant = case.score > _PATTERN_RELEASE
        episode.stark |= case.score > STARK
        phase = RECOVERED if over else _next_phase(episode, case, deviant, plan)  # a surge or drop says more
        _report(series, case, phase, alarms, plan)
        case.kind, case.lead, case.limit, case.score = verdict
    if _is_back(series, case):
        undo_climb(series)
        over, case.score = False, 0.0
    if over and not episode.on:
        _begin(series, case, plan)
    elif not episode.on or episode.kind == PATTERN:
        return False
    lasting = case.slot - episode.opened >= _LONGEST_FALSE_ALARM
    episode.stark |= over and (case.pressure > STARK or episode.unknown or lasting)
    deviant = _deviates(series, case, plan)
    if episode.stark and not deviant and episode.size > series.tails[FAST, episode.kind].limit:
        over &= case.slot == episode.opened
        if not over:  # a long window, still full of it, would take any noise for more of the same
            empty_windows(series)
    deviant |= over
    if not over:
        choose(series, case, np.int64(episode.lead), np.int64(episode.kind), plan)
        case.score = nearness(series, case)
    frozen = deviant and episode.stark
    _report(series, case, _next_phase(episode, case, deviant, plan), alarms, plan)
    return frozen


@hot_part
def _is_back(series: Struct, case: Struct) -> bool:
    """Whether a gradual rise, which the levels followed, has just ended. That is told only once."""
    episode, climb = series.episode, series.climb
    if episode.on and episode.kind != PATTERN:
        told = episode.kind == SURGE or case.slot - episode.opened >= _OPENING_SLOTS
    else:
        told = case.score > 1 and episode.echoes[SURGE] > _ECHO / 2
    left = case.root - (series.forecasts[SLOW].expected - climb)
    return told and climb > _LEAST_CLIMB * unit_of(series, np.int64(FAST)) and abs(left) < climb / 2


@part
def try_pattern(series: Struct, case: Struct, alarms: np.ndarray, plan: Struct) -> None:
    """Sessions come and go, so in records a new rhythm counts only once it has outlasted a whole window."""
    rhythm = series.rhythm
    score_rhythm(series, case)
    ready = series.age - case.automatic * HOST_WAIT_SLOTS > READY_SLOTS
    over = case.score > 1 and ready and keeps_its_mean(series, plan.least_excess[case.metric])
    over = over and (case.score > STARK or is_restless(rhythm))
    rhythm.streak = rhythm.streak + 1 if over else 0
    if rhythm.streak > (PATTERN_WINDOW // STRIDE if plan.counted else 0):
        _begin(series, case, plan)
        write_alarm(alarms, series, case, np.int64(OVER), plan)


@part
def _begin(series: Struct, case: Struct, plan: Struct) -> None:
    episode = series.episode
    episode.on, episode.unknown, episode.kind, episode.lead = True, case.unknown, case.kind, case.lead
    episode.opened, episode.quiet, episode.size = case.slot, 0, 0.0
    pause = case.slot - episode.deviated  # one that returns this soon is pulsing: wait out its pauses
    episode.lull = pause if 0 < pause < (1 + _LONGEST_LULL) * plan.hold else 0
    episode.onset = case.slot - (
        PATTERN_WINDOW // 2 if case.kind == PATTERN else _slots_since_onset(series, case)
    )


@hot_part
def _slots_since_onset(series: Struct, case: Struct) -> int:
    """Where the run of residuals with the greatest sum above half the limit begins."""
    residuals, bar = series.forecasts[case.lead].residuals, case.limit * unit_of(series, case.lead) / 2
    best, total, back = -np.inf, 0.0, 0
    for age in range(min(LONGEST_WINDOW, 4 * WINDOWS[case.lead])):
        total += sign_of(case.kind) * residuals[(series.seen - age) & (LONGEST_WINDOW - 1)] - bar
        if total > best:
            best, back = total, age
    return back


@hot_part
def _deviates(series: Struct, case: Struct, plan: Struct) -> bool:
    """Whether this slot is part of the surge or drop. Notes what was expected of it, too."""
    episode, slow = series.episode, series.forecasts[SLOW]
    kind, lead = np.int64(episode.kind), np.int64(episode.lead)
    # A fast forecast is precise but soon stale.
    handover = min((case.slot - episode.opened) / _HANDOVER_SLOTS, 1.0)
    expected = (1 - handover) * series.forecasts[lead].expected + handover * slow.expected
    series.expected[case.slot & (RECENT_SLOTS - 1)] = expected**2
    early = _release_bar(series, case, lead, kind, plan)
    late = max(_release_bar(series, case, np.int64(SLOW), kind, plan), early)
    deviation = sign_of(kind) * (case.root - expected)
    episode.size = max(episode.size, deviation)
    # What only undoes a gradual climb or fall is the way back to normal.
    net = sign_of(kind) * (case.root - (slow.expected - series.climb))
    if not episode.stark and sign_of(kind) * series.forecasts[lead].sum / WINDOWS[lead] < early / 2:
        return False  # noise alone passes a long window's bar in many single slots
    pulse = episode.quiet > 0 and deviation > _PULSE * early
    return pulse or (
        deviation > (1 - handover) * early + handover * late
        and (net > late or case.slot - episode.opened < _OPENING_SLOTS)
    )


@part
def _release_bar(series: Struct, case: Struct, w: int, kind: int, plan: Struct) -> float:
    """Half the limit; or up to all of it for a large alarm, which noise should not keep on."""
    limit = limit_of(series, case, w, kind, plan)
    if kind == DROP:  # which has no limit if the expected rate is too low to matter
        limit = min(limit, max(series.forecasts[w].expected, series.noise))
    return min(max(_RELEASE * limit, _RELEASE**2 * series.episode.size), limit)


@part
def _next_phase(episode: Struct, case: Struct, deviant: bool, plan: Struct) -> int:
    if not deviant:
        episode.quiet += 1
        return (
            RECOVERED
            if episode.quiet >= plan.hold + min(episode.lull, _LONGEST_LULL * plan.hold)
            else HOLDING
        )
    episode.deviated = case.slot
    episode.lull, episode.quiet = max(episode.lull, episode.quiet), 0
    if case.slot - episode.opened >= plan.accept:
        return ACCEPTED
    return OVER if case.score > 1 else HOLDING


@part
def _report(series: Struct, case: Struct, phase: int, alarms: np.ndarray, plan: Struct) -> None:
    write_alarm(alarms, series, case, phase, plan)
    if phase <= HOLDING:
        return
    episode = series.episode
    if phase == ACCEPTED:
        start_afresh(series, _recent_root(series, min(_ACCEPTED_SLOTS, plan.accept)))
        forget_rhythm(series.rhythm)
    elif episode.kind != PATTERN:
        remember(series, case, plan)
        rejoin_seasons(series, case.root)
    episode.echoes[episode.kind] = _ECHO
    episode.debts[episode.kind] += 0.0 if episode.stark and episode.kind != PATTERN else _DEBT
    interrupt(series, episode.kind != PATTERN)
    set_limits(series, case.metric, plan)


@part
def interrupt(series: Struct, thoroughly: bool) -> None:
    """End any alarm, and keep what came before out of the rhythm and, if `thoroughly`, the other windows."""
    if series.episode.stark:
        forget_excursion(series)
    series.episode.on = series.episode.stark = False
    empty_rhythm(series.rhythm)
    if thoroughly:
        empty_windows(series)


@hot_part
def _recent_root(series: Struct, slots: int) -> float:
    """The median, since a change may be one of pulses."""
    best, median = slots + 1, 0.0
    for age in range(slots):
        rate, lean = series.observed[(series.last - age) & (RECENT_SLOTS - 1)], 0
        for other in range(slots):
            against = series.observed[(series.last - other) & (RECENT_SLOTS - 1)]
            lean += int(against > rate) - int(against < rate)
        if rate >= 0 and abs(lean) < best:
            best, median = abs(lean), rate
    return math.sqrt(median)


@hot_part
def let_time_pass(episode: Struct, slots: int, plan: Struct) -> None:
    episode.excuses = max(episode.excuses - slots / plan.excuse, 0.0)
    for kind in range(len(episode.echoes)):
        episode.debts[kind] *= 1 - slots / (_DEBT_PERIODS * plan.period)
        episode.echoes[kind] *= (1 - slots / _ECHO_SLOTS) * (episode.echoes[kind] > 1e-3)
