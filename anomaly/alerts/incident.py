"""All that is known of one incident: the signals that it explains, summed up in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from anomaly.alerts.excess import Excess
from anomaly.alerts.networks import Scope
from anomaly.alerts.signals import (
    Signal,
    deviation_of,
    latest_rates,
    peak_rates,
    recent_deviations,
)
from anomaly.alerts.trace import Trace
from anomaly.detect.alarm import ACCEPTED, CAPACITY, DROP, HOLDING, OVER, PATTERN, SURGE
from anomaly.rates.points import Point

SETTLING_SLOTS = 8  # in which the cause may turn out to be another, and the points of one incident join in
MAX_MEMBERS = 256
_PERSISTENT_SLOTS = 3
_LATEST_FADING = 0.5
_EVIDENCE_FADING = 1 - 1 / 300  # a slot, so that a long attack's change of method shows


@dataclass
class Course:
    """One metric of the incident's own point."""

    peak: np.ndarray  # ALARM[1]: the one that deviated most
    trace: Trace
    accepted: bool = False
    heard: int = 0  # the last slot in which it was over its threshold
    deviation: float = 0.0  # in that slot
    typical: float = 0.0  # the deviation of its windows, smoothed

    @property
    def rates(self) -> tuple[float, float]:
        """Observed and expected at the peak."""
        return peak_rates(self.peak[0])

    def follow(self, alarm: np.void) -> None:
        self.trace.extend(alarm)
        self.accepted = bool(alarm["phase"] == ACCEPTED or (self.accepted and alarm["phase"] != OVER))
        if alarm["phase"] == OVER:
            observed, expected = latest_rates(alarm)
            self.heard, self.deviation = int(alarm["slot"]), abs(observed - expected)
            self.typical += (deviation_of(alarm) - self.typical) / (4 if self.typical else 1)

    def persists(self, alarm: np.void) -> bool:
        """Whether the deviation goes on in a slot that is not over the threshold."""
        if alarm["phase"] != HOLDING or alarm["kind"] not in (SURGE, DROP):
            return bool(alarm["phase"] == ACCEPTED)
        recent = recent_deviations(alarm)[-_PERSISTENT_SLOTS:]
        return bool(self.typical > 0 and (recent >= self.typical / 2).all())


@dataclass
class Member:
    """Another point that moved with the incident, at its peak."""

    point: Point
    metric: int
    kind: int
    observed: float
    expected: float
    volume: float


@dataclass
class Told:
    """What the alert's latest message said."""

    id: str
    detected: int
    slot: int
    looked: int  # the last slot in which an update was considered
    revision: int
    point: Point
    kind: int
    label: str
    severity: int
    volume: float


@dataclass
class Incident:
    number: int
    point: Point
    kind: int
    scope: Scope | None
    onset: int
    opened: int
    active: int  # the last slot that showed the deviation
    seen: int  # the last slot in which one of its alarms was still on
    quiet: int = 0  # slots without the deviation after which it may close
    recovered: bool = False  # the detector has ended the alarms of its point
    lead_volume: float = 0.0  # the peak, on its own point
    volume: float = 0.0  # and on any point but the total and named ones
    excess: Excess = field(default_factory=Excess.none)
    latest: Excess = field(default_factory=Excess.none)  # of the last few slots, until an alert is opened
    courses: list[Course] = field(default_factory=list)
    members: dict[Point, Member] = field(default_factory=dict)
    strongest: np.ndarray | None = None  # the alarms of an automatic point, for the shared budget
    silenced: bool = False
    told: Told | None = None
    merged_into: int | None = None

    @property
    def metric(self) -> int:
        return self.excess.main_metric

    @property
    def accepted(self) -> bool:
        return any(course.accepted for course in self.courses)

    @property
    def is_on_scope(self) -> bool:
        """Whether its point is the very host or prefix that it is put down to."""
        return self.scope is not None and self.scope == Scope.of(self.point)

    def focused(self, excess: Excess) -> Excess:
        """A broad point's excess without the replies and whatever else is not the incident's."""
        if not self.scope or self.is_on_scope:
            return excess
        own = excess.at(self.scope.end, self.scope.net)
        return own if own.metrics else excess

    def is_young(self, slot: int) -> bool:
        return slot - self.opened <= SETTLING_SLOTS

    def course(self, metric: int) -> Course | None:
        return next((course for course in self.courses if course.peak["metric"][0] == metric), None)

    def deviation_at(self, slot: int, metric: int) -> float:
        """On the incident's own point; 0 unless the metric was over its threshold in that slot."""
        course = self.course(metric)
        return course.deviation if course and course.heard == slot else 0.0

    def hear(self, signal: Signal) -> None:
        """Follow the incident's own point, whether or not this slot's excess is the incident's."""
        going_on = False
        for index, (phase, kind) in enumerate(signal.states):
            if kind == self.kind and (course := self.course(signal.alarms[index]["metric"])):
                course.follow(signal.alarms[index])
                if course.persists(signal.alarms[index]):
                    self.active = signal.slot
            going_on |= kind == self.kind and phase <= HOLDING
        if going_on or not self.recovered:
            self.seen, self.recovered = signal.slot, not going_on

    def take(self, signal: Signal) -> None:
        """Count a signal that this incident explains."""
        if not signal.over:
            return
        if signal.kind == self.kind and (
            signal.point == self.point or (signal.present and self.kind != PATTERN)
        ):
            self.active, self.seen = max(self.active, signal.last_present), signal.slot
            self.volume = max(self.volume, signal.volume if signal.point.automatic else 0.0)
        if signal.point == self.point and signal.kind == self.kind:
            self._take_own(signal)
        else:
            self._take_other(signal)
        self.strongest = stronger(self.strongest, signal)

    def lead_by(self, signal: Signal, scope: Scope | None) -> None:
        """Put the incident on another point; the former one stays on as a member."""
        self._enrol_lead_of(self)
        self.members.pop(signal.point, None)
        self.point, self.kind, self.scope = signal.point, signal.kind, scope
        self.excess = self.latest = Excess.none()
        self.courses, self.lead_volume, self.recovered = [], 0.0, False

    def absorb(self, other: "Incident") -> None:
        self.onset = min(self.onset, other.onset)
        self._enrol_lead_of(other)
        self.members.pop(self.point, None)

    def _enrol_lead_of(self, incident: "Incident") -> None:
        if incident.courses:
            peak = max((course.peak[0] for course in incident.courses), key=lambda alarm: alarm["score"])
            self.members[incident.point] = _member(incident.point, peak, incident.lead_volume)

    def _take_own(self, signal: Signal) -> None:
        self.recovered = False
        self.lead_volume = max(self.lead_volume, signal.volume)
        self.volume = max(self.volume, signal.volume)
        if signal.present:
            self.latest = (
                Excess.none() if self.told else self.latest.followed_by(signal.excess, _LATEST_FADING)
            )
            self.excess = self.excess.followed_by(signal.excess, _EVIDENCE_FADING)
        for alarm in signal.leading:
            course = self.course(alarm["metric"])
            if not course:
                self.courses.append(course := Course(np.array([alarm]), Trace.before(alarm)))
                course.follow(alarm)
            elif _height(alarm) > _height(course.peak[0]):
                course.peak = np.array([alarm])

    def _take_other(self, signal: Signal) -> None:
        known = self.members.get(signal.point)
        room = len(self.members) < MAX_MEMBERS or not signal.point.automatic
        if signal.volume > known.volume if known else room:
            self.members[signal.point] = _member(signal.point, signal.alarm, signal.volume)


def stronger(alarms: np.ndarray | None, signal: Signal) -> np.ndarray | None:
    """Of an automatic point's alarms and those held, the ones with the highest score."""
    if signal.point.automatic and (alarms is None or signal.alarms["score"].max() > alarms["score"].max()):
        return signal.alarms.copy()
    return alarms


def _height(alarm: np.void) -> float:
    observed, expected = peak_rates(alarm)
    return float(alarm["score"]) if alarm["kind"] in (PATTERN, CAPACITY) else abs(observed - expected)


def _member(point: Point, alarm: np.void, volume: float) -> Member:
    return Member(point, int(alarm["metric"]), int(alarm["kind"]), *peak_rates(alarm), volume)
