"""Capacity alarms: the robust overflow estimate for a real link, from its raw rates and no baseline."""

import math
from dataclasses import dataclass, field

import numpy as np

from anomaly.core.state import State, conform
from anomaly.detect.alarms.explanation import Explanation
from anomaly.detect.alarms.record import ALARM, CAPACITY, OVER, RECENT_SLOTS
from anomaly.detect.block import Block
from anomaly.detect.capacity import risk
from anomaly.detect.capacity.settings import Link
from anomaly.rates.time.grid import Grid

HEAVIEST_LOAD = 1e12  # times the capacity; keeps sums of absurd values finite


@dataclass
class _Watched:
    metric: int
    capacity: float  # in the metric's unit
    buffer: float  # in that unit times slots
    overflow: float
    slots: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64), compare=False)
    rates: np.ndarray = field(default_factory=lambda: np.zeros(0), compare=False)
    memory: np.ndarray = field(default_factory=lambda: np.zeros(1, risk.MEMORY), compare=False)


class CapacityDetector:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._links: dict[int, _Watched] = {}
        self._scratch = risk.new_scratch()

    def watch(self, row: int, link: Link, metric: int, unit_bytes: float = 1.0) -> None:
        """`unit_bytes` is one unit of the metric in bytes a second."""
        buffer = link.buffer / unit_bytes / self._grid.slot_seconds
        self._links[int(row)] = _Watched(int(metric), link.capacity / unit_bytes, buffer, link.overflow)

    def forget(self, rows: np.ndarray) -> None:
        for row in self._links.keys() & rows.tolist():
            del self._links[row]

    def step(self, block: Block) -> np.ndarray:
        """ALARM records, sorted by slot and row."""
        found = [alarms for row in sorted(self._links) if len(alarms := self._step_link(row, block))]
        if not found:
            return np.zeros(0, ALARM)
        alarms = np.concatenate(found, dtype=ALARM)
        return alarms[np.argsort(alarms["slot"], kind="stable")]

    def snapshot(self) -> State:
        links = self._links.items()
        return {"links": [[row, vars(link) | {"memory": link.memory.copy()}] for row, link in links]}

    def restore(self, state: State) -> None:
        """Only the links that are watched now, and are unchanged, carry on."""
        for row, saved in state["links"]:
            link = _Watched(**saved | {"memory": conform(saved["memory"], risk.MEMORY)})
            if self._links.get(row) == link:
                self._links[row] = link

    def _step_link(self, row: int, block: Block) -> np.ndarray:
        link = self._links[row]
        new = block.rates_of(row)[:, link.metric]
        known = np.isfinite(new) & (~block.partial | (new > link.capacity))
        slots, rates = (
            np.concatenate([link.slots, block.slots[known]]),
            np.concatenate([link.rates, new[known]]),
        )
        verdicts = np.zeros(known.sum(), risk.VERDICT)
        target = risk.RiskTarget(link.buffer / link.capacity, math.log(link.overflow))
        loads = rates.clip(0, HEAVIEST_LOAD * link.capacity) / link.capacity
        risk.judge(slots, loads, target, link.memory, self._scratch, verdicts)
        link.slots, link.rates = slots[-risk.WINDOW :].copy(), rates[-risk.WINDOW :].copy()

        raised = verdicts["phase"] != risk.NO_ALARM
        alarms = np.zeros(raised.sum(), ALARM)
        if len(alarms):
            alarms["slot"], alarms["row"] = block.slots[known][raised], row
            for name in risk.VERDICT.names or ():
                alarms[name] = verdicts[name][raised]
            _describe(alarms, link, slots, loads * link.capacity)
        return alarms


def _describe(alarms: np.ndarray, link: _Watched, slots: np.ndarray, rates: np.ndarray) -> None:
    wanted = alarms["slot"][:, None] + np.arange(1 - RECENT_SLOTS, 1)
    at = np.searchsorted(slots, wanted)
    alarms["metric"], alarms["kind"] = link.metric, CAPACITY
    alarms["recent_observed"] = np.where(slots[at] == wanted, rates[at], np.nan)
    alarms["observed"] *= link.capacity
    alarms["expected"] = alarms["recent_expected"] = alarms["high"] = link.capacity
    alarms["buffer"], alarms["log_threshold"] = link.buffer, math.log(link.overflow)


def explain_capacity(alarm: np.void, grid: Grid) -> Explanation:
    """The buffer is in the metric's unit times slots, and theta* is per unit of it."""
    logs = [float(log) + 0.0 if math.isfinite(log) else None for log in alarm["log_estimates"]]
    buffer, threshold = float(alarm["buffer"]), float(alarm["log_threshold"])
    # A lone burst can fill the buffer although no cycle of states does, which the estimate cannot see.
    filled = alarm["phase"] == OVER and (logs[1] is None or logs[1] < threshold)
    return Explanation(
        estimator="queue" if filled else "p2",
        log_estimate=0.0 if filled else logs[1],
        log_threshold=threshold,
        theta_star=None if logs[0] is None else abs(logs[0]) / buffer,
        log_p1=logs[0],
        log_p2=logs[1],
        log_p3=logs[2],
        log_p4=logs[3],
        score=float(alarm["score"]),
        window_slots=int(alarm["window"]),
        slot_seconds=grid.slot_seconds,
        buffer=buffer,
        service=float(alarm["expected"]),
        virtual=False,
        states=[],
        window=None,
        reference=None,
    )
