"""The history of one metric of an incident's own point, with its peak."""

from dataclasses import dataclass

import numpy as np

from anomaly.alerts.incidents.readings import AlarmReading
from anomaly.alerts.incidents.trace import Trace
from anomaly.detect.alarms.record import ACCEPTED, DROP, HOLDING, OVER, SURGE

_PERSISTENT_SLOTS = 3
_SMOOTHING = 4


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

    @classmethod
    def begin(cls, reading: AlarmReading) -> "MetricHistory":
        history = cls(
            reading.metric, Trace.before(reading.record), np.array([reading.record]), reading.height
        )
        history.follow(reading)
        return history

    @property
    def peak(self) -> AlarmReading:
        return AlarmReading.of(self.alarm[0])

    def offer_peak(self, reading: AlarmReading) -> None:
        if reading.height > self.height:
            self.alarm, self.height = np.array([reading.record]), reading.height

    def follow(self, reading: AlarmReading) -> None:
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
