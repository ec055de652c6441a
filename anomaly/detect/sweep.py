"""Takes every series through the slots of a block."""

import math
from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.detect import episodes, patterns, tails
from anomaly.detect.alarm import (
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
from anomaly.detect.block import Block
from anomaly.detect.forecast import empty_windows, learn, predict, refit, slide
from anomaly.detect.memory import WINDOW_COUNT
from anomaly.detect.queue import Bench
from anomaly.detect.records import write_alarm
from anomaly.detect.seasons import add_to_bin, follow_curves
from anomaly.detect.states import pattern_state_of
from anomaly.detect.verdicts import judge, limit_of, may_be_over, sign_of, unit_of
from anomaly.rates.points import Role

ALARMS_A_SLOT = 2  # one may end as another begins
_HIGHEST_RATE = 1e30
_TOTAL, _AUTOMATIC = int(Role.TOTAL), int(Role.TO_HOST)


class Desk(NamedTuple):
    plan: np.ndarray  # PLAN[1]
    case: np.ndarray  # CASE[1]
    roles: np.ndarray
    series: np.ndarray  # SERIES[rows * metrics]
    weeks: np.ndarray  # float32[bins, rows * metrics]
    positions: np.ndarray  # of the block's slots, in bins
    totals: np.ndarray  # TOTAL[metrics, slots]
    alarms: np.ndarray
    scores: np.ndarray


@kernel
def sweep(desk: Desk, block: Block, bench: Bench, first: int) -> int:
    """Start at series `first`, and return the one at which `alarms` ran short of room."""
    plan, case = desk.plan[0], desk.case[0]
    slots, rows, metrics = block.rates.shape
    for index in range(first, rows * metrics):
        if case.alarms + ALARMS_A_SLOT * slots > len(desk.alarms):
            return index
        row, metric = index // metrics, index % metrics
        case.row, case.metric, case.automatic = row, metric, desk.roles[row] >= _AUTOMATIC
        series, week = desk.series[index], desk.weeks[:, index]
        is_total = desk.roles[row] == _TOTAL and row == 0
        for t in range(slots):
            rate = block.rates[t, row, metric]
            if not rate >= 0:
                if not rate < 0:
                    continue
                rate = 0.0
            case.slot = block.slots[t]
            if case.slot != series.last + 1 or series.seen == 0:
                _bridge_gap(series, case.slot)
            if rate == 0 and not series.stirred and not is_total:
                _idle(series, case.slot)
                continue
            rate = min(rate, _HIGHEST_RATE)
            if not series.stirred or (
                not plan.counted and not series.fractional and rate != math.floor(rate)
            ):
                _stir(series, rate, metric, plan)
            case.root = math.sqrt(rate)
            case.unknown = series.episode.unknown if series.episode.on else series.seen < plan.learning
            if case.automatic:
                case.total = desk.totals[metric, t]
            else:
                case.total.ready = False
            follow_curves(series, week, desk.positions[t], bench.rates)
            predict(series, case.root, plan)
            if is_total:
                _describe_total(desk.totals[metric, t], series, case, plan)
            if block.partial[t] and (series.seen == 0 or case.root <= series.forecasts[0].expected):
                continue
            _step(series, case, rate, desk.alarms, bench, plan)
            if len(desk.scores):
                out = desk.scores[t, row, metric]
                out[0] = series.expected[case.slot % RECENT_SLOTS]
                for w in range(3):
                    out[1 + w] = (
                        series.forecasts[w].sum
                        / WINDOWS[w]
                        / series.tails[w, 0 if series.forecasts[w].sum > 0 else 1].limit
                    )
    return rows * metrics


@inlined
def _idle(series: np.void, slot: int) -> None:
    series.seen += 1
    series.run += 1
    series.last, series.adrift = slot, False
    series.observed[slot % RECENT_SLOTS] = series.expected[slot % RECENT_SLOTS] = 0.0


@kernel
def _stir(series: np.void, rate: float, metric: int, plan: np.void) -> None:
    if not series.stirred:
        series.stirred, series.rounds = True, series.seen // tails.ROUND
        patterns.empty_rhythm(series.rhythm)
    series.fractional = rate != math.floor(rate) and series.centre > 0
    tails.set_limits(series, metric, plan)


@kernel
def _bridge_gap(series: np.void, slot: int) -> None:
    missing = slot - series.last - 1 if series.seen and slot > series.last else RECENT_SLOTS
    for age in range(1, min(missing, RECENT_SLOTS) + 1):
        series.observed[(slot - age) % RECENT_SLOTS] = series.expected[(slot - age) % RECENT_SLOTS] = np.nan
    if missing >= LONGEST_WINDOW and series.seen:
        series.adrift, series.run = True, 0
        if series.episode.on:
            series.episode.on = False
            tails.forget_excursion(series)
        empty_windows(series)
        patterns.empty_rhythm(series.rhythm)


@kernel
def _describe_total(total: np.void, series: np.void, case: np.void, plan: np.void) -> None:
    total.ready = not case.unknown
    total.excess = case.root**2 - series.forecasts[0].expected ** 2
    for w in range(WINDOW_COUNT):
        expected = series.forecasts[w].expected
        total.bands[w] = (expected + limit_of(series, case, w, np.int64(SURGE), plan)) ** 2 - expected**2


@inlined
def _step(
    series: np.void, case: np.void, rate: float, alarms: np.ndarray, bench: Bench, plan: np.void
) -> None:
    episode, root = series.episode, case.root
    if series.seen == 0 and not case.total.ready:
        for forecast in series.forecasts:
            forecast.expected = forecast.level = root
    series.seen += 1
    series.last = case.slot
    series.observed[case.slot % RECENT_SLOTS] = rate
    series.expected[case.slot % RECENT_SLOTS] = series.forecasts[1].expected ** 2
    slide(series, root)
    state = pattern_state_of(root - series.forecasts[1].expected, unit_of(series, 1))
    patterns.add_state(series.rhythm, state, not episode.on)
    deviant = False
    if episode.on or may_be_over(series, case) or not plan.screen:
        deviant = _attend(series, case, alarms, bench, plan)
    if (
        plan.patterns
        and series.seen % patterns.STRIDE == 0
        and series.seen > 4 * PATTERN_WINDOW
        and not episode.on
    ):
        _test_rhythm(series, case, alarms, bench, plan)
    add_to_bin(series.season, root, deviant)
    if series.run and (episode.on or not deviant):
        tails.note_windows(series)
    if not deviant:
        learn(series, root, plan)
        if series.run == 1:
            series.adrift = False
            empty_windows(series)
    if series.seen % tails.ROUND == 0 and not episode.on:
        _end_round(series, case.metric, plan)


@kernel
def _end_round(series: np.void, metric: int, plan: np.void) -> None:
    series.episode.excuses = max(series.episode.excuses - plan.p[10] * 7 * tails.ROUND / plan.period, 0.0)
    tails.end_round(series, plan)
    tails.set_limits(series, metric, plan)
    refit(series, np.int64(tails.ROUND), plan)
    if series.seen % (8 * tails.ROUND) == 0 or series.rhythm.surprisals[0] == 0:
        patterns.refresh_reference(series.rhythm)


@kernel
def _attend(series: np.void, case: np.void, alarms: np.ndarray, bench: Bench, plan: np.void) -> bool:
    """Open, continue or end an alarm. True if the slot is part of a surge or drop, and must not be learned."""
    episode = series.episode
    if episode.on and episode.kind != PATTERN:
        kind, lead = np.int64(episode.kind), np.int64(episode.lead)
        series.expected[case.slot % RECENT_SLOTS] = series.forecasts[lead].expected ** 2
        deviant = episodes.deviates(series, case, plan)
        over = deviant and judge(series, case, kind, bench, plan)
        if not over:
            case.kind, case.lead, case.limit = kind, lead, limit_of(series, case, lead, kind, plan)
            case.score = min(
                max(sign_of(kind) * series.forecasts[lead].sum / WINDOWS[lead] / case.limit, 0.0), 1.0
            )
        _carry_on(series, case, episodes.next_phase(series, case, deviant, over, plan), alarms, bench, plan)
        return deviant
    for kind in range(2):
        if judge(series, case, kind, bench, plan):
            if case.unknown and case.total.excess < (case.root**2 - series.forecasts[0].expected ** 2) / 2:
                continue
            if episode.on:
                write_alarm(alarms, series, case, np.int64(RECOVERED), bench, plan)
            episodes.begin(series, case, plan)
            series.expected[case.slot % RECENT_SLOTS] = series.forecasts[case.lead].expected ** 2
            write_alarm(alarms, series, case, np.int64(OVER), bench, plan)
            return True
    if episode.on:
        _score_rhythm(series, case)
        phase = episodes.next_phase(series, case, case.score > 0.7, case.score > 1, plan)
        _carry_on(series, case, phase, alarms, bench, plan)
    return False


@kernel
def _carry_on(
    series: np.void, case: np.void, phase: int, alarms: np.ndarray, bench: Bench, plan: np.void
) -> None:
    write_alarm(alarms, series, case, phase, bench, plan)
    if phase > HOLDING:
        episodes.end(series, phase, plan)


@kernel
def _score_rhythm(series: np.void, case: np.void) -> None:
    entropies = patterns.relative_entropies(series.rhythm)
    case.kind, case.lead, case.score = PATTERN, 1, -np.inf
    for test in range(2):
        tail = series.tails[WINDOW_COUNT, test]
        tail.highest = max(tail.highest, entropies[test])
        if entropies[test] / tail.limit > case.score:
            case.score, case.limit = entropies[test] / tail.limit, tail.limit


@kernel
def _test_rhythm(series: np.void, case: np.void, alarms: np.ndarray, bench: Bench, plan: np.void) -> None:
    _score_rhythm(series, case)
    if case.score > 1 and series.seen > 8 * PATTERN_WINDOW and series.rhythm.length > 1:
        episodes.begin(series, case, plan)
        write_alarm(alarms, series, case, np.int64(OVER), bench, plan)
