"""All that is known of one incident: the signals that it explains, summed up in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from anomaly.alerts.incidents.distinct import no_values
from anomaly.alerts.incidents.excess import Excess
from anomaly.alerts.incidents.history import MetricHistory
from anomaly.alerts.incidents.readings import AlarmReading
from anomaly.alerts.incidents.signals import Signal
from anomaly.detect.alarms.record import CAPACITY, HOLDING, PATTERN
from anomaly.rates.points.networks import Scope, scope_of
from anomaly.rates.points.point import Point

SETTLING_SLOTS = 8  # in which the cause may turn out to be another, and the points of one incident join in
MAX_MEMBERS = 256
_LEAST_INVOLVEMENT = 0.4
_SLOTS_TO_SPACE_OUT = 32
_WIDEST_SPACING = 7
_LATEST_FADING = 0.5
_EVIDENCE_FADING = 0.98  # with each slot that is added, so that a long attack's change of method shows


@dataclass
class Member:
    """Another point that moved with the incident, at its peak."""

    point: Point
    metric: int
    kind: int
    observed: float
    expected: float
    volume: float

    @classmethod
    def of(cls, point: Point, reading: AlarmReading) -> "Member":
        return cls(point, reading.metric, reading.kind, *reading.rates, reading.volume)


@dataclass
class LastMessage:
    """What the alert's latest message said."""

    id: str
    detected: int
    slot: int
    reviewed: int  # the last slot in which an update was considered
    revision: int
    point: Point
    kind: int
    type: str
    label: str
    severity: int
    volume: float
    detected_ns: int = 0  # if that was in an open slot
    updated_ns: int = 0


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
    gathered: int = 0  # the last slot that was added to `excess`
    histories: list[MetricHistory] = field(default_factory=list)
    members: dict[Point, Member] = field(default_factory=dict)
    strongest: np.ndarray | None = None  # the alarms of an automatic point, for the shared budget
    score: float = 0.0  # theirs
    silenced: bool = False
    held_back: bool = False  # as ordinary, or as told of by another alert
    limit: str = ""  # the name of the fixed limit that it is about
    sources: np.ndarray = field(default_factory=no_values)  # distinct senders to its scope
    reported: LastMessage | None = None
    merged_into: int | None = None
    listed: dict[str, list[str]] = field(default_factory=dict)  # peers, and the lists that they were found on

    @property
    def metric(self) -> int:
        return self.excess.main_metric

    @property
    def accepted(self) -> bool:
        return any(history.accepted for history in self.histories)

    @property
    def is_on_scope(self) -> bool:
        """Whether its point is the very host or prefix that it is put down to."""
        return self.scope is not None and self.scope == scope_of(self.point)

    @property
    def stands_apart(self) -> bool:
        """A link at risk and a fixed limit have their own incidents, whatever their traffic is."""
        return self.kind == CAPACITY or bool(self.limit)

    def forget_past(self, slot: int) -> None:
        """What was held back as ordinary is no part of what has come on top of it."""
        if slot - self.opened > SETTLING_SLOTS:
            self.onset, self.opened, self.excess = slot, slot, self.latest
        self.held_back = False

    def focused(self, excess: Excess) -> Excess:
        """A broad point's excess without the replies and whatever else is not the incident's."""
        if not self.scope or self.is_on_scope:
            return excess
        own = excess.at(self.scope.end, self.scope.net)
        return own if own.metrics else excess

    def is_young(self, slot: int) -> bool:
        return slot - self.opened <= SETTLING_SLOTS

    def history(self, metric: int) -> MetricHistory | None:
        return next((history for history in self.histories if history.metric == metric), None)

    def deviation_at(self, slot: int, metric: int) -> float:
        """On the incident's own point; 0 unless the metric was over its threshold in that slot."""
        history = self.history(metric)
        return history.deviation if history and history.last_over == slot else 0.0

    def observe(self, signal: Signal) -> None:
        """Follow the incident's own point, whether or not this slot's excess is the incident's."""
        own = [reading for reading in signal.readings if reading.kind == self.kind]
        for reading in own:
            if history := self.history(reading.metric):
                history.follow(reading)
                if history.persists(reading):
                    self.active = max(self.active, signal.slot)
        going_on = any(reading.phase <= HOLDING for reading in own)
        if going_on or not self.recovered:
            self.seen, self.recovered = max(self.seen, signal.slot), not going_on

    def take(self, signal: Signal) -> None:
        """Count a signal that this incident explains."""
        if not signal.over:
            return
        if signal.kind == self.kind and (
            signal.point == self.point or (signal.present and self.kind != PATTERN)
        ):
            self.active, self.seen = max(self.active, signal.last_present), max(self.seen, signal.slot)
            self.volume = max(self.volume, signal.volume if signal.point.automatic else 0.0)
        if signal.point == self.point and signal.kind == self.kind:
            self._take_own(signal)
        else:
            self._take_other(signal)
        if signal.point.automatic and not signal.is_stated and (score := signal.score) > self.score:
            self.strongest, self.score = signal.alarms.copy(), score

    def lead_by(self, signal: Signal, scope: Scope | None) -> None:
        """Put the incident on another point; the former one stays on as a member."""
        self._add_lead_of(self)
        self.members.pop(signal.point, None)
        self.point, self.kind, self.scope = signal.point, signal.kind, scope
        self.excess = self.latest = Excess.none()
        self.histories, self.lead_volume, self.recovered = [], 0.0, False

    def drop_stale_scope(self) -> bool:
        """Stop attributing it to a host once that no longer makes up a broader point's excess."""
        if not self.scope or self.is_on_scope or not self.excess.metrics:
            return False
        if self.excess.involving([self.scope.net], self.metric) >= _LEAST_INVOLVEMENT:
            return False
        self.scope = scope_of(self.point)
        return True

    def absorb(self, other: "Incident") -> None:
        self.onset = min(self.onset, other.onset)
        self._add_lead_of(other)
        self.members.pop(self.point, None)

    def _add_lead_of(self, incident: "Incident") -> None:
        if incident.histories:
            peak = max((history.peak for history in incident.histories), key=lambda reading: reading.volume)
            self.members[incident.point] = Member.of(incident.point, peak)

    def _take_own(self, signal: Signal) -> None:
        self.recovered = False
        jump = signal.volume > self.lead_volume
        self.lead_volume = max(self.lead_volume, signal.volume)
        self.volume = max(self.volume, signal.volume)
        # Once an alert has run for a while, a few of its slots tell as much as all of them.
        spacing = (
            min((signal.slot - self.opened) // _SLOTS_TO_SPACE_OUT, _WIDEST_SPACING) if self.reported else 0
        )
        if signal.present and (jump or not 0 <= signal.slot - self.gathered <= spacing):
            self._gather(signal)
        for reading in signal.leading:
            if history := self.history(reading.metric):
                history.offer_peak(reading)
            else:
                self.histories.append(MetricHistory.begin(reading))

    def _gather(self, signal: Signal) -> None:
        self.excess = self.excess.followed_by(signal.excess, _EVIDENCE_FADING)
        self.latest = (
            Excess.none() if self.reported else self.latest.followed_by(signal.excess, _LATEST_FADING)
        )
        self.gathered = signal.slot

    def _take_other(self, signal: Signal) -> None:
        known = self.members.get(signal.point)
        room = len(self.members) < MAX_MEMBERS or not signal.point.automatic
        if signal.volume > known.volume if known else room:
            self.members[signal.point] = Member.of(signal.point, signal.leading[0])
