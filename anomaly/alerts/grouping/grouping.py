"""Sorts each slot's signals into incidents, so that one attack is one alert."""

from collections.abc import Callable

from anomaly.alerts.grouping import membership
from anomaly.alerts.grouping.attribution import Attribution
from anomaly.alerts.grouping.causes import Cause, Causes, own_cause
from anomaly.alerts.grouping.table import NO_INCIDENT, Assignment, IncidentTable
from anomaly.alerts.grouping.takeover import supersedes
from anomaly.alerts.incidents.incident import SETTLING_SLOTS, Incident
from anomaly.alerts.incidents.signals import Signal
from anomaly.detect.alarms.record import DROP, PATTERN, SURGE
from anomaly.rates.points.networks import Scope
from anomaly.rates.points.point import Point

_RECHECK_SLOTS = 8
_UNEXPLAINED_SLOTS = 4
_JUMP = 2.0


class Grouping:
    def __init__(self, attribution: Attribution, *, has_records: bool) -> None:
        """Without records nothing relates one point to another."""
        self.table = IncidentTable()
        self._attribution = attribution
        self._has_records = has_records
        self._by_scope: dict[Scope | None, list[Incident]] = {}
        self._by_point: dict[Point, list[Incident]] = {}
        self._over: dict[Point, Signal] = {}

    def step(self, slot: int, signals: list[Signal], admits: Callable[[Signal], bool]) -> list[Signal]:
        """Returns the signals of automatic points that belong to no incident."""
        assignments = self.table.assignments
        self._index()
        for signal in signals:
            for incident in self._by_point.get(signal.point, ()):
                incident.observe(signal)
            if signal.point in assignments:
                assignments[signal.point].seen = max(slot, assignments[signal.point].seen)

        self._over = {signal.point: signal for signal in signals if signal.over}
        pending = [signal for signal in self._over.values() if not self._join_cheaply(signal)]
        self._place([s for s in pending if s.point.automatic and admits(s)])
        for signal in sorted((s for s in pending if not s.point.automatic), key=_named_first):
            self._place([signal])
        return [signal for signal in signals if signal.point.automatic and signal.point not in assignments]

    def step_links(self, signals: list[Signal]) -> None:
        watched = {(i.point, i.limit): i for i in self.table.incidents.values() if i.stands_apart}
        for signal in signals:
            if incident := watched.get((signal.point, signal.finding.limit)):
                incident.observe(signal)
            elif signal.over:
                incident = self._begin(own_cause(signal), signal.onset)
                incident.limit = signal.finding.limit
                self.table.incidents[incident.number] = incident
            if incident:
                incident.take(signal)

    def _index(self) -> None:
        self._by_scope, self._by_point = {}, {}
        for incident in self._open():
            self._by_point.setdefault(incident.point, []).append(incident)
            if incident.scope:
                self._by_scope.setdefault(incident.scope, []).append(incident)

    def _open(self) -> list[Incident]:
        return [i for i in self.table.incidents.values() if not i.stands_apart and i.merged_into is None]

    def _join_cheaply(self, signal: Signal) -> bool:
        """Without a look at sample records: an incident's own host or series, and unchanged members."""
        own = self._by_point.get(signal.point, [])
        if self._has_records and signal.kind != PATTERN:  # a broad point's excess may have become another's
            own = self._by_scope.get(signal.scope, []) if self._by_scope else []
            own = [i for i in own if i.scope and (i.scope.net.is_host or i.point != signal.point)]
        for incident in sorted(own, key=lambda incident: incident.kind != signal.kind):
            if membership.can_hold(incident, signal):
                self._join(incident, signal)
                return True
        assignment = self.table.assignments.get(signal.point)
        assigned_to = self.table.incidents.get(assignment.incident) if assignment else None
        if not assignment or not assigned_to or signal.kind != assignment.kind:
            return False
        if signal.kind != PATTERN:
            stale = (
                abs(signal.slot - assignment.checked) >= _RECHECK_SLOTS
                or signal.volume > _JUMP * assignment.volume
            )
            if stale or not signal.point.automatic or signal.point in self._by_point:
                return False
        assigned_to.take(signal)
        return True

    def _place(self, signals: list[Signal]) -> None:
        """Each signal joins an incident or opens one, which the next may then join."""
        candidates = [signal for signal in signals if not self._join_open(signal, last_try=False)]
        if not candidates:
            return
        causes = Causes(self._attribution, self._over.values() if self._has_records else [], candidates)
        undecided = []
        for signal in causes.in_order():
            if self._join_open(signal, last_try=True):
                continue
            if cause := causes.of(signal, self._open()):
                self._open_for(cause, signal)
            else:
                undecided.append(signal)
        for signal in reversed(undecided):
            if not self._join_open(signal, last_try=False):
                self._open_for(own_cause(signal), signal)

    def _join_open(self, signal: Signal, *, last_try: bool) -> bool:
        """On the last try, an incident on the point itself or an earlier assignment of it will do."""
        assignment = self.table.assignments.get(signal.point)
        if assignment and assignment.checked == signal.slot:
            return True
        if incident := self._explaining(signal):
            self._join(incident, signal)
            return True
        if not last_try:
            return False
        for incident in self._by_point.get(signal.point, ()):
            if membership.can_hold(incident, signal) and not self._departs(incident, signal):
                self._join(incident, signal)
                if incident.drop_stale_scope():
                    self._index()
                return True
        if not assignment and signal.kind == PATTERN and self.table.follows_ended_incident(signal):
            self.table.assign(signal, NO_INCIDENT)
            return True
        return bool(assignment and self._stays_assigned(assignment, signal))

    def _explaining(self, signal: Signal) -> Incident | None:
        if not self._has_records:
            return None
        incidents = [incident for incident in self._open() if membership.can_hold(incident, signal)]
        if not incidents:
            return None
        if signal.kind == PATTERN or not signal.present:
            incident = membership.by_time(incidents, signal)
        else:
            incident = membership.by_traffic(incidents, signal)
        return incident or (membership.by_outage(incidents, signal) if signal.kind == DROP else None)

    def _departs(self, incident: Incident, signal: Signal) -> bool:
        """Whether a broad point's excess has plainly become another attack."""
        if signal.kind != SURGE or not signal.is_severe:
            return False
        jump = signal.volume > _JUMP * incident.lead_volume
        if not jump and signal.slot - incident.active <= membership.PAUSE_SLOTS:
            return False
        scope = self._attribution.scope(signal)
        return bool(scope and incident.excess.involving([scope.net], incident.metric) < membership.EXPLAINED)

    def _stays_assigned(self, assignment: Assignment, signal: Signal) -> bool:
        """A member leaves its incident when it is plainly, or persistently, up to something else."""
        assignment.unexplained = assignment.unexplained + 1 if signal.present else 0
        if signal.kind == PATTERN:
            return assignment.unexplained <= signal.window
        return not signal.is_severe and assignment.unexplained < _UNEXPLAINED_SLOTS

    def _join(self, incident: Incident, signal: Signal) -> None:
        if _leads_better(incident, signal) or self._was_answered_by(incident, signal):
            incident.lead_by(signal, signal.scope)
            self._index()
        incident.take(signal)
        self.table.assign(signal, incident.number)

    def _was_answered_by(self, incident: Incident, signal: Signal) -> bool:
        """Whether a young incident turns out to be on the replies to this signal's traffic."""
        if not (signal.kind == incident.kind == SURGE and incident.is_young(signal.slot) and signal.present):
            return False
        lead = self._over.get(incident.point)
        if not lead or not signal.scope or signal.scope.mirror != incident.scope:
            return False
        return self._attribution.weighted_volume(signal) > _JUMP * self._attribution.weighted_volume(lead)

    def _open_for(self, cause: Cause, candidate: Signal) -> None:
        incident = self._with_scope(cause) or self._new_incident(cause)
        incident.volume = max(incident.volume, cause.volume)
        if candidate is not cause.lead:
            self._join(incident, candidate)

    def _with_scope(self, cause: Cause) -> Incident | None:
        """An incident on the same address, or a carpet on a neighbouring prefix, which is then widened."""
        lead, scope = cause.lead, cause.scope
        for incident in self._open():
            own = incident.scope
            if not own or not scope or (own.direction, incident.kind) != (scope.direction, lead.kind):
                continue
            if membership.far_exceeds(lead, incident):
                continue
            carpets = lead.kind == SURGE and not (own.net.is_host or scope.net.is_host)
            if own == scope or (carpets and own.net.site == scope.net.site and incident.is_young(lead.slot)):
                incident.scope = Scope(own.direction, own.net.joined(scope.net))
                self._index()
                self._join(incident, lead)
                return incident
        return None

    def _new_incident(self, cause: Cause) -> Incident:
        lead = cause.lead
        # A point that was in alarm for another reason still reports the onset of that.
        incident = self._begin(cause, lead.slot if self._was_busy(lead) else lead.onset)
        earlier = [old for old in self._open() if self._has_records or old.point == lead.point]
        replaced = [old for old in earlier if old.scope == cause.scope and membership.far_exceeds(lead, old)]
        earlier = [old for old in earlier if supersedes(incident, old, lead)] if not replaced else []
        if self._has_records:  # a pattern alert may have been dismissed, so its alert gives way to a new one
            replaced += [old for old in earlier if old.reported and old.kind == PATTERN]
            earlier = [old for old in earlier if not (old.reported and old.kind == PATTERN)]
        if earlier:
            incident, *others = sorted(earlier, key=lambda old: old.reported is None)
            incident.lead_by(lead, cause.scope)
            for other in others:
                self.table.merge(other, incident)
        for old in replaced:
            old.merged_into = incident.number
        self.table.incidents[incident.number] = incident
        self._index()
        self._join(incident, lead)
        return incident

    def _was_busy(self, signal: Signal) -> bool:
        assignment = self.table.assignments.get(signal.point)
        return bool(
            assignment and assignment.kind == signal.kind and signal.slot - signal.onset > SETTLING_SLOTS // 2
        )

    def _begin(self, cause: Cause, onset: int) -> Incident:
        lead = cause.lead
        self.table.begun += 1
        number, slot = self.table.begun, lead.slot
        incident = Incident(number, lead.point, lead.kind, cause.scope, onset, slot, onset, slot)
        incident.volume = max(cause.volume, lead.volume)
        return incident


def _named_first(signal: Signal) -> tuple:
    """Named points are parts of the total, and the smaller may be parts of the larger."""
    return -signal.point.role, signal.kind, signal.volume


def _leads_better(incident: Incident, signal: Signal) -> bool:
    if signal.kind != incident.kind or signal.point == incident.point:
        return False
    if signal.scope and signal.scope == incident.scope:
        return True
    wider_outage = signal.kind == DROP and signal.volume > _JUMP * incident.lead_volume
    return wider_outage and incident.is_young(signal.slot)
