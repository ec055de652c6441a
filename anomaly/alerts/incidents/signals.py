"""A finding reduced to one kind, leading metric and volume, for grouping."""

from functools import cached_property

import numpy as np

from anomaly.alerts.finding import Finding
from anomaly.alerts.incidents.excess import METRICS, Excess
from anomaly.alerts.incidents.readings import AlarmReading
from anomaly.detect.alarms.record import CAPACITY, DROP, OVER, PATTERN, SURGE
from anomaly.rates.points.networks import scope_of

_DISTINCT = 0.1  # of the rate: a smaller deviation is lost in the noise of the sample records


class Signal:
    """Most signals are never looked at closely, so all that costs time is worked out on demand."""

    def __init__(self, finding: Finding, alarms: np.ndarray) -> None:
        self.finding = finding
        self.slot = int(finding.slot)
        self.point = finding.point
        self.scope = scope_of(finding.point)
        self.alarms = alarms
        self.phase, self.kind = min(zip(alarms["phase"].tolist(), alarms["kind"].tolist(), strict=True))
        self.over = self.phase == OVER
        self.is_stated = bool(
            alarms["origin"][0] or alarms["early"][0]
        )  # not by a limit of the detector's own

    @cached_property
    def readings(self) -> list[AlarmReading]:
        return [AlarmReading.of(self.alarms[index]) for index in range(len(self.alarms))]

    @cached_property
    def leading(self) -> list[AlarmReading]:
        """Those of the signal's own phase and kind, by falling volume."""
        leading = [
            reading for reading in self.readings if (reading.phase, reading.kind) == (self.phase, self.kind)
        ]
        return sorted(leading, key=lambda reading: -reading.volume)

    @property
    def metric(self) -> int:
        return self.leading[0].metric

    @property
    def volume(self) -> float:
        return self.leading[0].volume

    @property
    def score(self) -> float:
        return float(max(self.alarms["score"].tolist()))

    @property
    def window(self) -> int:
        return int(self.leading[0].record["window"])

    @property
    def onset(self) -> int:
        return min(self.slot, int(max(self.leading, key=lambda reading: reading.score).record["onset"]))

    @property
    def present(self) -> bool:
        """Whether the deviation is in this very slot, so that the sample records show it."""
        return self.over and (self.kind in (PATTERN, CAPACITY) or self.leading[0].present)

    @property
    def is_severe(self) -> bool:
        """Whether this slot alone is outside the band."""
        return self.present and any(reading.outside_band for reading in self.leading)

    @property
    def last_present(self) -> int:
        """The latest slot that shows the deviation."""
        return (
            self.slot if self.present else max(self.slot - self.leading[0].slots_since_present(), self.onset)
        )

    @cached_property
    def excess(self) -> Excess:
        now, usual = self.finding.sample_records, self.finding.usual
        if not len(now) and not len(usual):
            return Excess.none()
        observed, expected = np.zeros(METRICS), np.zeros(METRICS)
        for reading in self.leading:
            observed[reading.metric], expected[reading.metric] = reading.latest
        if self.kind == DROP:
            return Excess.between(usual, now, expected, observed)
        if self.kind != SURGE:  # a rhythm or a full link need not come with more traffic: describe all of it
            expected *= (self.kind == PATTERN) & (observed * (1 - _DISTINCT) > expected)
        return Excess.between(now, usual, observed, expected)

    def deviation_in(self, metric: int) -> float:
        """In this slot; 0 if the metric is not in alarm."""
        return next(
            (abs(reading.latest_deviation) for reading in self.leading if reading.metric == metric), 0.0
        )


def signals_in(findings: list[Finding]) -> tuple[list[Signal], list[Signal]]:
    """Those about traffic, and those about links that may overflow and fixed limits."""
    traffic, links = [], []
    for finding in findings:
        alarms = finding.alarms
        if finding.limit:
            links.append(Signal(finding, alarms))
            continue
        if finding.point.automatic or CAPACITY not in alarms["kind"]:
            traffic.append(Signal(finding, alarms))
            continue
        full = alarms["kind"] == CAPACITY
        links.append(Signal(finding, alarms[full]))
        if not full.all():
            traffic.append(Signal(finding, alarms[~full]))
    return traffic, links
