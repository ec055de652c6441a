"""A finding, reduced to the one thing that it says about its point in its slot."""

from functools import cached_property

import numpy as np

from anomaly.alerts.excess import METRICS, PACKETS_PER_UNIT, Excess
from anomaly.alerts.finding import Finding
from anomaly.alerts.networks import Scope
from anomaly.detect.alarm import CAPACITY, DROP, HOLDING, OVER, PATTERN, SURGE

_PRESENT = 0.3  # of the window's deviation: a slot with as much is part of the incident, not its wake
_DISTINCT = 0.1  # of the rate: a smaller deviation is lost in the noise of the specimens


class Signal:
    """Most signals are never looked at closely, so all that costs time is worked out on demand."""

    def __init__(self, finding: Finding, alarms: np.ndarray) -> None:
        self.finding = finding
        self.slot = int(finding.slot)
        self.point = finding.point
        self.alarms = alarms
        self.states: list[tuple[int, int]] = list(
            zip(alarms["phase"].tolist(), alarms["kind"].tolist(), strict=True)
        )
        self.phase, self.kind = min(self.states)
        self.over = self.phase == OVER
        self.ended = self.phase > HOLDING

    @cached_property
    def scope(self) -> Scope | None:
        return Scope.of(self.point)

    @cached_property
    def leading(self) -> list[np.void]:
        """The alarms of the signal's own phase and kind, one for each metric."""
        return [self.alarms[k] for k, state in enumerate(self.states) if state == (self.phase, self.kind)]

    @cached_property
    def alarm(self) -> np.void:
        """The alarm that stands for the most traffic."""
        return max(self.leading, key=volume_of)

    @cached_property
    def metric(self) -> int:
        return int(self.alarm["metric"])

    @cached_property
    def onset(self) -> int:
        return min(self.slot, int(max(self.leading, key=lambda alarm: alarm["score"])["onset"]))

    @cached_property
    def volume(self) -> float:
        """The size of the deviation, in about packets a second."""
        return volume_of(self.alarm)

    @cached_property
    def present(self) -> bool:
        """Whether the deviation is in this very slot, so that the specimens show it."""
        if self.kind in (PATTERN, CAPACITY):
            return self.over
        return self.over and bool(_in_slots(self.alarm)[-1])

    @cached_property
    def stark(self) -> bool:
        """Whether this slot alone is outside the band."""
        return self.present and any(_outside_band(alarm) for alarm in self.leading)

    @cached_property
    def last_present(self) -> int:
        """The latest slot that shows the deviation."""
        shown = np.flatnonzero(_in_slots(self.alarm)[::-1])
        return self.slot if self.present or not len(shown) else max(self.slot - int(shown[0]), self.onset)

    @cached_property
    def excess(self) -> Excess:
        now, usual = self.finding.specimens, self.finding.usual
        if not len(now) and not len(usual):
            return Excess.none()
        observed, expected = np.zeros(METRICS), np.zeros(METRICS)
        for alarm in self.leading:
            observed[alarm["metric"]], expected[alarm["metric"]] = latest_rates(alarm)
        if self.kind == DROP:
            return Excess.between(usual, now, expected, observed)
        if self.kind != SURGE:  # a rhythm or a full link need not come with more traffic: describe all of it
            expected *= observed * (1 - _DISTINCT) > expected
        return Excess.between(now, usual, observed, expected)

    def deviation_in(self, metric: int) -> float:
        """In this slot; 0 if the metric is not in alarm."""
        rates = [latest_rates(alarm) for alarm in self.leading if alarm["metric"] == metric]
        return abs(rates[0][0] - rates[0][1]) if rates else 0.0


def signals_in(findings: list[Finding]) -> tuple[list[Signal], list[Signal]]:
    """Those about traffic, and those about links that may overflow."""
    traffic, links = [], []
    for finding in findings:
        alarms = finding.alarms
        if finding.point.automatic or CAPACITY not in alarms["kind"]:
            traffic.append(Signal(finding, alarms))
            continue
        full = alarms["kind"] == CAPACITY
        links.append(Signal(finding, alarms[full]))
        if not full.all():
            traffic.append(Signal(finding, alarms[~full]))
    return traffic, links


def latest_rates(alarm: np.void) -> tuple[float, float]:
    """Observed and expected in the alarm's own slot, or over its window where the slot has none."""
    observed, expected = float(alarm["recent_observed"][-1]), float(alarm["recent_expected"][-1])
    observed = _finite(observed, _finite(float(alarm["observed"]), 0.0))
    return observed, _finite(expected, _finite(float(alarm["expected"]), 0.0))


def peak_rates(alarm: np.void) -> tuple[float, float]:
    """Observed and expected over the alarm's window, or in its own slot if that strays further."""
    observed, expected = _finite(float(alarm["observed"]), 0.0), _finite(float(alarm["expected"]), 0.0)
    if alarm["kind"] not in (SURGE, DROP):
        return observed, expected
    sign, latest = -1 if alarm["kind"] == DROP else 1, latest_rates(alarm)
    # The margin keeps the window's exact figures where the slot's are the same but for rounding.
    further = sign * (latest[0] - latest[1]) > 1.001 * sign * (observed - expected)
    return latest if further else (observed, expected)


def deviation_of(alarm: np.void) -> float:
    return _finite(abs(float(alarm["observed"]) - float(alarm["expected"])), 0.0)


def volume_of(alarm: np.void) -> float:
    observed, expected = latest_rates(alarm)
    return max(deviation_of(alarm), abs(observed - expected)) * PACKETS_PER_UNIT[alarm["metric"]]


def _finite(value: float, otherwise: float) -> float:
    return value if value - value == 0 else otherwise


def recent_deviations(alarm: np.void) -> np.ndarray:
    """Positive in the alarm's direction; NaN where there was no data."""
    with np.errstate(invalid="ignore", over="ignore"):
        deviations = (alarm["recent_observed"] - alarm["recent_expected"]).astype(float)
    return -deviations if alarm["kind"] == DROP else deviations


def _in_slots(alarm: np.void) -> np.ndarray:
    """Which of the recent slots show the deviation."""
    return recent_deviations(alarm) >= _PRESENT * deviation_of(alarm)


def _outside_band(alarm: np.void) -> bool:
    observed = alarm["recent_observed"][-1]
    return bool(observed < alarm["low"] if alarm["kind"] == DROP else observed > alarm["high"])
