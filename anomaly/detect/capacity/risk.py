"""Slot by slot, whether a link is in danger. Loads and buffers are in units of what it serves in a slot."""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.detect.alarms.record import HOLDING, OVER, RECOVERED
from anomaly.detect.capacity.forecast import HORIZON, forecast
from anomaly.ld.kernels import Chain, load_path, overflow, robust_bandwidth, workspace

WINDOW = 1024
STATES = 12
SPLIT = 2.0  # loads below this get at least half of the states, however far above it a flood goes
MU = 2.0
HOLD = 60  # quiet slots before an alarm ends; longer for a link that has relapsed

# A short sample cannot rule out that any burst above capacity goes on for ever, so the robust estimate alone
# would warn of bursts that the buffer barely notices. The queue must also reach this part of the buffer.
LEAST_FILL = 0.1
LEAST_FILL_AT_START = 0.5  # falls to LEAST_FILL as the window fills

NO_ALARM = 255

MEMORY = np.dtype(
    [
        ("backlog", "f8"),
        ("building_since", "i8"),  # the first slot after the queue was last empty
        ("onset", "i8"),
        ("last_over", "i8"),
        ("last_busy", "i8"),
        ("hold", "i8"),  # 0 before the first alarm
        ("open", "i8"),
    ]
)

VERDICT = np.dtype(
    [
        ("phase", "i8"),
        ("onset", "i8"),
        ("window", "i8"),
        ("observed", "f8"),  # the mean load since the queue was last empty, which is what built it up
        ("score", "f8"),
        ("log_estimates", "f8", 4),
    ]
)


class RiskTarget(NamedTuple):
    buffer: float
    log_overflow: float


class RiskScratch(NamedTuple):
    chain: Chain
    loads: np.ndarray  # the window, then the forecast
    path: np.ndarray
    rates: np.ndarray


def new_scratch() -> RiskScratch:
    length = WINDOW + HORIZON + 1
    return RiskScratch(workspace(STATES), np.zeros(length), np.zeros(length, np.int64), np.zeros(STATES))


@kernel
def judge(
    slots: np.ndarray,
    loads: np.ndarray,
    target: RiskTarget,
    memories: np.ndarray,
    scratch: RiskScratch,
    verdicts: np.ndarray,
) -> None:
    """Give a verdict on each of the last len(verdicts) slots; those before them are history."""
    memory, start = memories[0], 0
    for k in range(len(verdicts)):
        now, verdict = len(slots) - len(verdicts) + k, verdicts[k]
        slot = slots[now]
        while slots[start] <= slot - WINDOW:
            start += 1
        if now == start or slot - slots[now - 1] > HOLD:
            memory.backlog, memory.open = 0.0, 0
        if memory.backlog == 0:
            memory.building_since = slot
        window = loads[start : now + 1]
        ahead = scratch.loads[len(window) :]
        horizon = forecast(window, ahead)
        backlog = max(memory.backlog + loads[now] - 1, 0.0)
        memory.backlog = min(backlog, target.buffer)
        fill = max(backlog, _highest_backlog(memory.backlog, ahead[:horizon])) / target.buffer
        least_fill = max(LEAST_FILL, LEAST_FILL_AT_START * (1 - len(window) / WINDOW))

        verdict.phase = NO_ALARM
        if fill < least_fill and not memory.open:
            continue
        _load_window(scratch, window, horizon)
        needed, _ = robust_bandwidth(scratch.chain, target.buffer, target.log_overflow)
        over = fill > 1 or (fill >= least_fill and needed > 1)
        verdict.phase = _advance(memory, slot, over, loads[now] > 1)
        if verdict.phase == NO_ALARM:
            continue
        verdict.onset, verdict.window = memory.onset, len(window)
        verdict.observed = _mean_since(slots[start : now + 1], window, memory.building_since)
        verdict.score = max(needed, 1.0) if over else min(needed, loads[now], 1.0)
        found = overflow(scratch.chain, 1.0, target.buffer, MU)
        logs = verdict.log_estimates
        logs[0], logs[1], logs[2], logs[3] = found.log_p1, found.log_p2, found.log_p3, found.log_p4


@kernel
def _mean_since(slots: np.ndarray, loads: np.ndarray, first: int) -> float:
    total, count = 0.0, 0
    while count < len(slots) and slots[-1 - count] >= first:
        total += loads[-1 - count]
        count += 1
    return total / count


@kernel
def _highest_backlog(backlog: float, loads: np.ndarray) -> float:
    highest = 0.0
    for load in loads:
        backlog = max(backlog + load - 1, 0.0)
        highest = max(highest, backlog)
    return highest


@kernel
def _load_window(scratch: RiskScratch, window: np.ndarray, horizon: int) -> None:
    """Cut the window and its forecast into states, each with the highest load that falls in it."""
    for k in range(len(window)):
        scratch.loads[k] = window[k]
    loads = scratch.loads[: len(window) + horizon + 1]
    loads[-1] = loads[-2]  # nothing says that the last state has ended, so it must be able to go on
    low, high = loads[0], loads[0]
    for load in loads:
        low, high = min(low, load), max(high, load)
    low, high = _position(low), _position(high)
    for state in range(STATES):
        scratch.rates[state] = 0.0
    for k in range(len(loads)):
        state = min(int(STATES * (_position(loads[k]) - low) / (high - low)), STATES - 1) if high > low else 0
        scratch.path[k] = state
        scratch.rates[state] = max(scratch.rates[state], loads[k])
    load_path(scratch.chain, scratch.path[: len(loads)], scratch.rates)


@kernel
def _position(load: float) -> float:
    return load if load <= SPLIT else SPLIT * (2 - SPLIT / load)


@kernel
def _advance(memory: np.record, slot: int, over: bool, busy: bool) -> int:
    """The alarm's phase in this slot."""
    if over and not memory.open:
        pause = slot - memory.last_over
        relapsed = memory.hold > 0 and pause <= WINDOW
        memory.hold = min(max(memory.hold, 2 * pause), WINDOW) if relapsed else HOLD
        memory.open, memory.onset = 1, memory.building_since
    if over or busy:
        memory.last_busy = slot
    if over:
        memory.last_over = slot
        return OVER
    if not memory.open:
        return NO_ALARM
    if slot - memory.last_busy < memory.hold and slot - memory.last_over < WINDOW:
        return HOLDING
    memory.open = 0
    return RECOVERED
