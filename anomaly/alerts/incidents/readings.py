"""An ALARM record's figures as plain, finite numbers, which are far quicker to work with."""

from typing import NamedTuple

import numpy as np

from anomaly.alerts.incidents.excess import PACKETS_PER_UNIT
from anomaly.detect.alarms.record import DROP, SURGE

_PRESENT = 0.3  # of the window's deviation: a slot with as much is part of the incident, not its tail
_ROUNDING = 1.001  # a slot's rates have single precision


class AlarmReading(NamedTuple):
    record: np.void  # ALARM
    metric: int
    kind: int
    phase: int
    score: float
    window: tuple[float, float]  # observed and expected
    latest: tuple[float, float]  # the same in the alarm's own slot, where it has any
    deviation: float  # of the window
    latest_deviation: float  # positive in the alarm's direction
    volume: float  # the greater deviation, in about packets a second

    @classmethod
    def of(cls, alarm: np.void) -> "AlarmReading":
        metric, kind = int(alarm["metric"]), int(alarm["kind"])
        window = _finite(alarm["observed"], 0.0), _finite(alarm["expected"], 0.0)
        latest = (
            _finite(alarm["recent_observed"][-1], window[0]),
            _finite(alarm["recent_expected"][-1], window[1]),
        )
        deviation, rise = abs(window[0] - window[1]), latest[0] - latest[1]
        volume = max(deviation, abs(rise)) * PACKETS_PER_UNIT[metric]
        figures = window, latest, deviation, -rise if kind == DROP else rise, volume
        return cls(alarm, metric, kind, int(alarm["phase"]), float(alarm["score"]), *figures)

    @property
    def rates(self) -> tuple[float, float]:
        """Observed and expected over the window, or in the latest slot if that deviates more."""
        further = self.kind in (SURGE, DROP) and self.latest_deviation > _ROUNDING * self.deviation
        return self.latest if further else self.window

    @property
    def height(self) -> float:
        """What makes one alarm of a metric the peak of an incident rather than another."""
        return max(self.deviation, self.latest_deviation) if self.kind in (SURGE, DROP) else self.score

    @property
    def present(self) -> bool:
        return self.latest_deviation >= _PRESENT * self.deviation

    @property
    def outside_band(self) -> bool:
        observed = self.latest[0]
        return (
            observed < float(self.record["low"])
            if self.kind == DROP
            else observed > float(self.record["high"])
        )

    def slots_since_present(self) -> int:
        shown = np.flatnonzero(self.recent_deviations()[::-1] >= _PRESENT * self.deviation)
        return int(shown[0]) if len(shown) else 0

    def recent_deviations(self) -> np.ndarray:
        """Positive in the alarm's direction; NaN where there was no data."""
        with np.errstate(invalid="ignore", over="ignore"):
            deviations = (self.record["recent_observed"] - self.record["recent_expected"]).astype(float)
        return -deviations if self.kind == DROP else deviations


def _finite(number: np.floating, otherwise: float) -> float:
    value = float(number)
    return value if value - value == 0 else otherwise
