"""The history of one metric of an incident's own point, with its peak."""

from dataclasses import dataclass

import numpy as np

from anomaly.alerts.incidents.readings import AlarmReading
from anomaly.alerts.incidents.trace import Trace
from anomaly.detect.alarms.record import ACCEPTED, DROP, HOLDING, OVER, RECENT_SLOTS, SURGE

_PERSISTENT_SLOTS = 3
_SMOOTHING = 4
_SOON_SLOTS = 32  # later, the seasons may have moved what is expected


@dataclass
class MetricHistory:
    metric: int
    trace: Trace
    alarm: np.ndarray  # ALARM[1]: the peak
    height: float
    accepted: bool = False
    last_over: int = 0  # the last slot in which it was over its threshold
    deviation: float = 0.0  # in that slot
    typical: float = 0.0  # the deviation of its windows, smoothed

    before: float | None = None  # the rate expected in the slot of the onset
    provisional: bool = False  # its trace is of open slots

    @classmethod
    def begin(cls, reading: AlarmReading) -> "MetricHistory":
        history = cls(
            reading.metric, Trace.before(reading.record), np.array([reading.record]), reading.height
        )
        history.provisional = bool(reading.record["early"])
        history.follow(reading)
        age = min(int(reading.record["slot"] - reading.record["onset"]), RECENT_SLOTS - 1)
        before = float(reading.record["recent_expected"][-1 - age])
        history.before = before if before >= 0 else None
        return history

    @property
    def rates(self) -> tuple[float, float]:
        """At the peak. The levels may have followed the first slots of a surge, and that is left out."""
        peak = self.peak
        observed, expected = peak.rates
        is_soon = peak.kind == SURGE and peak.record["slot"] - peak.record["onset"] < _SOON_SLOTS
        return observed, min(expected, self.before) if is_soon and self.before is not None else expected

    @property
    def peak(self) -> AlarmReading:
        return AlarmReading.of(self.alarm[0])

    def offer_peak(self, reading: AlarmReading) -> None:
        is_closed_now = self.alarm["early"][0] and reading.record["slot"] >= self.alarm["slot"][0]
        # An open slot's rate is extrapolated, so it does not outdo a closed one by its noise.
        margin = 2 if reading.record["early"] and not self.alarm["early"][0] else 1
        if reading.height > margin * self.height or (is_closed_now and not reading.record["early"]):
            self.alarm, self.height = np.array([reading.record]), reading.height

    def follow(self, reading: AlarmReading) -> None:
        if self.provisional and not reading.record["early"]:  # open slots give no more than lower bounds
            self.trace, self.provisional = Trace.before(reading.record), False
        if self.provisional or not reading.record["early"]:
            self.trace.extend(reading.record)
        self.accepted = reading.phase == ACCEPTED or (self.accepted and reading.phase != OVER)
        if reading.phase == OVER:
            self.last_over, self.deviation = self.trace.last, abs(reading.latest_deviation)
            self.typical += (reading.deviation - self.typical) / (_SMOOTHING if self.typical else 1)

    def persists(self, reading: AlarmReading) -> bool:
        """Whether the deviation goes on in a slot that is not over the threshold."""
        if reading.phase != HOLDING or reading.kind not in (SURGE, DROP):
            return reading.phase == ACCEPTED
        least = self.typical / 2
        return 0 < least <= reading.latest_deviation and bool(
            (reading.recent_deviations()[-_PERSISTENT_SLOTS:] >= least).all()
        )
