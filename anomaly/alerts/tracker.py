"""The third stage: findings in, alert messages out."""

from collections import Counter
from itertools import groupby
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from anomaly.alerts.behaviour.compose import BehaviourComposer
from anomaly.alerts.behaviour.tracker import BehaviourTracker
from anomaly.alerts.compose import Composer
from anomaly.alerts.enriching import Enrich, unenriched
from anomaly.alerts.evidence.ordinary import is_ordinary
from anomaly.alerts.evidence.verdict import likely_type, verdict_on
from anomaly.alerts.finding import EarlyFinding, Finding, SideFindings
from anomaly.alerts.grouping.attribution import Attribution
from anomaly.alerts.grouping.background import Background
from anomaly.alerts.grouping.grouping import Grouping
from anomaly.alerts.grouping.table import NO_INCIDENT
from anomaly.alerts.incidents.distinct import with_values
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.incidents.signals import Signal, signals_in
from anomaly.alerts.lifecycle import UpdatePace, closes_at, reason_for_closing
from anomaly.alerts.message import Alert, CloseReason
from anomaly.alerts.packing import pack, unpack
from anomaly.alerts.settings import AlertSettings
from anomaly.alerts.silence import Silences, Subject
from anomaly.core.state import State
from anomaly.detect.alarms.record import DROP, SURGE
from anomaly.detect.behaviour.monitor import NO_SENDERS
from anomaly.detect.calibration.budget import SharedBudget
from anomaly.detect.settings import DetectSettings
from anomaly.rates.points.inside import PRIVATE_NETWORKS
from anomaly.rates.points.metrics import RECORD_METRICS
from anomaly.rates.points.networks import as_table, at_end
from anomaly.rates.points.point import Role
from anomaly.rates.sums.slots import places_in
from anomaly.rates.time.grid import Grid

_END_OF_TIME = 1 << 62
_TRANSFER_SECONDS = 1800
_NO_SIDE = SideFindings()
_EARLY, _INSIDE, _ACTIVITY = range(3)  # the order of what comes between the same two slots


class Tracker:
    """The messages depend only on the sequence of slots and findings, however that is split into calls."""

    def __init__(
        self,
        settings: AlertSettings,
        detect: DetectSettings,
        grid: Grid,
        metrics: tuple[str, ...],
        enrich: Enrich = unenriched,
        of_packets: bool = False,
    ) -> None:
        self.budget = SharedBudget(detect, grid)
        self._grid = grid
        self._metrics = metrics
        attribution = self._attribution = Attribution(settings.inside or PRIVATE_NETWORKS)
        self._is_inside_stated = bool(settings.inside)
        self._hides_ordinary = metrics == RECORD_METRICS and settings.transfers != "all"
        self._grouping = Grouping(attribution, has_records=metrics == RECORD_METRICS)
        self._background = Background()
        self._silences = Silences(settings.silence, ZoneInfo(detect.timezone))
        self._composer = Composer(grid, metrics, attribution, enrich, of_packets)
        self._pace = UpdatePace(grid)
        self._counts = Counter(dict.fromkeys(("opened", "updated", "closed", "silenced"), 0))
        composer = BehaviourComposer(detect, grid, attribution.is_inside, enrich)
        self._behaviours = BehaviourTracker(composer, self._silences, grid, self._counts)
        self._senders = NO_SENDERS
        self._slot: int | None = None
        self._unspent = (0, 0)  # slots that the budget has not yet counted, and their automatic points

    @property
    def counts(self) -> dict[str, int]:
        return dict(self._counts) | {"open": self._counts["opened"] - self._counts["closed"]}

    def take_silenced(self, most: int | None = None) -> list[Alert]:
        ended = self._silences.ended
        return [ended.popleft() for _ in range(min(len(ended), most or len(ended)))]

    def add_counts(self, earlier: dict[str, int]) -> None:
        self._counts.update({name: count for name, count in earlier.items() if name != "open"})

    def step(
        self,
        slots: np.ndarray,
        automatic_points: np.ndarray,
        findings: list[Finding],
        side: SideFindings = _NO_SIDE,
    ) -> list[Alert]:
        """Each of the side findings is dealt with between the two slots that it belongs between."""
        found = [(slot, list(own)) for slot, own in groupby(findings, key=lambda finding: finding.slot)][::-1]
        between: list[tuple[int, int, int, Any]] = [
            (slot, _INSIDE, 0, networks) for slot, networks in side.inside
        ]
        for (after, time_ns), early in groupby(side.early, key=lambda each: each[:2]):
            between.append((after + 1, _EARLY, time_ns, list(early)))
        if len(side.activities):
            active, begins = np.unique(side.activities["slot"], return_index=True)
            parts = zip(active.tolist(), np.split(side.activities, begins[1:]), strict=True)
            between += [(slot, _ACTIVITY, 0, part) for slot, part in parts]
        self._senders, alerts, done = side.senders, [], 0
        between.sort(key=lambda each: each[:3])
        between.append((_END_OF_TIME, -1, 0, None))
        for before, what, time_ns, content in between:
            stop = max(int(slots.searchsorted(before)), done)
            alerts += self._step_slots(slots[done:stop], automatic_points[done:stop], found)
            done = stop
            if what == _EARLY:
                alerts += self._visit_open_slots(content, time_ns)
            elif what == _INSIDE:
                self._attribution.set_inside(content)
            elif what == _ACTIVITY:
                alerts += self._behaviours.close_before(before)
                alerts += self._behaviours.step(before, content, self._incidents.values())
        return alerts

    def _step_slots(
        self, slots: np.ndarray, automatic_points: np.ndarray, found: list[tuple[int, list[Finding]]]
    ) -> list[Alert]:
        """Only slots with findings, and those in which an incident runs out, are visited."""
        alerts: list[Alert] = []
        done = 0
        while done < len(slots):
            due = min(map(closes_at, self._incidents.values()), default=_END_OF_TIME)
            due = int(min(due, self._behaviours.next_end()))
            index = max(int(slots.searchsorted(min(due, found[-1][0]) if found else due)), done)
            self._count_slots(automatic_points[done : index + 1].tolist())
            done = index + 1
            if index < len(slots):
                slot = int(slots[index])
                alerts += self._visit(slot, found.pop()[1] if found and found[-1][0] == slot else [])
        if len(slots):
            self._slot = int(slots[-1])
        return alerts

    def finish(self) -> list[Alert]:
        self._advance_budget()
        for alarms in self._background.end_before(_END_OF_TIME):
            self.budget.note(alarms)
        alerts = []
        for incident in list(self._incidents.values()):
            reason = reason_for_closing(incident) if incident.recovered else "end-of-input"
            alerts += self._close(incident, self._slot or incident.seen, reason)
        return alerts + self._behaviours.close_before(np.inf, self._slot or 0)

    def snapshot(self) -> State:
        return {
            "budget": self.budget.snapshot(),
            "book": pack(self._grouping.table),
            "background": pack(self._background),
            "closed": pack(self._pace.closed),
            "behaviours": pack(self._behaviours.incidents),
            "inside": self._attribution.inside,
            "counts": dict(self._counts),
            "progress": [self._slot, *self._unspent],
        }

    def restore(self, state: State) -> None:
        self.budget.restore(state["budget"])
        self._grouping.table = unpack(state["book"])
        self._background = unpack(state["background"])
        self._pace.closed = unpack(state["closed"])
        dict.update(self._counts, state["counts"])
        if "behaviours" in state:
            self._behaviours.incidents = unpack(state["behaviours"])
            self._attribution.set_inside(
                self._attribution.inside if self._is_inside_stated else state["inside"]
            )
        self._slot, slots, points = state["progress"]
        self._unspent = slots, points

    @property
    def _incidents(self) -> dict[int, Incident]:
        return self._grouping.table.incidents

    def _count_slots(self, automatic_points: list[int]) -> None:
        """The budget is given whole runs of slots, so that its sums do not round differently by batch."""
        for points, run in groupby(automatic_points):
            if points != self._unspent[1]:
                self._advance_budget()
            self._unspent = self._unspent[0] + len(list(run)), points

    def _advance_budget(self) -> None:
        if self._unspent[0]:
            self.budget.advance(*self._unspent)
            self._unspent = 0, 0

    def _visit(self, slot: int, findings: list[Finding]) -> list[Alert]:
        self._advance_budget()
        for alarms in self._background.end_before(slot):
            self.budget.note(alarms)
        alerts = self._close_due(slot - 1, slot)  # those that ran out in a gap in the data
        if findings:
            traffic, links = signals_in(findings)
            self._grouping.table.expire_assignments(slot)
            unassigned = self._grouping.step(slot, traffic, self._admits)
            self._grouping.step_links(links)
            self._count_sources(slot)
            alerts += self._report(slot)
            accounted_for = [i.scope.net for i in self._incidents.values() if i.scope] if unassigned else []
            for signal in unassigned:
                self._background.observe(signal, accounted_for)
        return alerts + self._close_due(slot, slot) + self._behaviours.close_before(slot + 1)

    def _visit_open_slots(self, early: list[EarlyFinding], time_ns: int) -> list[Alert]:
        alerts = []
        for slot, findings in groupby((each.finding for each in early), key=lambda finding: finding.slot):
            self._grouping.step(slot, signals_in(list(findings))[0], self._admits)
            alerts += self._report(slot, time_ns)
        return alerts

    def _admits(self, signal: Signal) -> bool:
        return signal.is_stated or bool(self.budget.admits(signal.alarms))

    def _count_sources(self, slot: int) -> None:
        senders = self._senders[slice(*places_in(self._senders["slot"], np.array([slot, slot + 1])))]
        for incident in self._incidents.values() if len(senders) else ():
            scope = incident.scope
            if (
                scope
                and scope.direction == "to"
                and incident.kind == SURGE
                and incident.onset <= slot <= incident.active
            ):
                own = at_end(senders, "dst", as_table([scope.net]))[:, 0]
                incident.sources = with_values(incident.sources, senders["digest"][own])

    def _report(self, slot: int, time_ns: int = 0) -> list[Alert]:
        alerts = []
        merged = [incident for incident in self._incidents.values() if incident.merged_into is not None]
        for incident in sorted(self._incidents.values(), key=lambda incident: not incident.limit):
            if incident.merged_into is not None or (time_ns and incident.seen != slot):
                continue
            if not incident.quiet:
                incident.quiet = self._pace.quiet_for(incident)
                if incident.scope:
                    self._background.promote(incident.scope.net, slot)
            if incident.reported:
                alerts += self._update(incident, slot, time_ns)
            elif not (self._is_held_back(incident, slot) or self._is_silenced(incident, slot)):
                self._counts["opened"] += 1
                verdict = verdict_on(incident, self._grid, self._metrics)
                alerts.append(self._composer.compose(incident, verdict, slot, time_ns=time_ns))
        for incident in merged:
            alerts += self._close(incident, slot, "merged")
        return alerts

    def _is_held_back(self, incident: Incident, slot: int) -> bool:
        """It is judged anew whenever it shows, since an attack may come on top of a download."""
        if incident.stands_apart or self._metrics != RECORD_METRICS:
            return False
        if incident.held_back and incident.gathered != slot:
            return True
        likely = likely_type(incident, incident.latest)
        limits = (other for other in self._incidents.values() if other.limit and other.reported)
        if (
            (self._hides_ordinary and (is_ordinary(incident, likely) or self._is_end_of_transfer(incident)))
            or any(
                other.scope and (other.scope, other.kind) == (incident.scope, incident.kind)
                for other in limits
            )
            or self._behaviours.tells_of(incident, likely.type, slot)
        ):
            incident.held_back = True
        elif incident.held_back:
            incident.forget_past(slot)
        return incident.held_back

    def _is_end_of_transfer(self, incident: Incident) -> bool:
        may_be = incident.kind == DROP and incident.point.role != Role.NAMED
        slots = _TRANSFER_SECONDS / self._grid.slot_seconds
        return may_be and self._grouping.table.is_end_of_transfer(incident, slots)

    def _is_silenced(self, incident: Incident, slot: int) -> bool:
        """A silenced incident is judged anew whenever it shows, and opens once no silence covers it."""
        if incident.silenced and incident.active < slot:
            return True
        if not self._silences:
            return False
        if not self._silences.cover(Subject.of(incident), self._grid.start_ns(slot)):
            return False
        self._counts["silenced"] += not incident.silenced
        incident.silenced = True
        return True

    def _update(self, incident: Incident, slot: int, time_ns: int) -> list[Alert]:
        if not self._pace.is_due_for_review(incident, slot):
            return []
        verdict = verdict_on(incident, self._grid, self._metrics)
        if not self._pace.needs_update(incident, verdict, slot):
            return []
        self._counts["updated"] += 1
        return [self._composer.compose(incident, verdict, slot, time_ns=time_ns)]

    def _close_due(self, by: int, slot: int) -> list[Alert]:
        due = [incident for incident in self._incidents.values() if closes_at(incident) <= by]
        return [
            alert for incident in due for alert in self._close(incident, slot, reason_for_closing(incident))
        ]

    def _close(self, incident: Incident, slot: int, reason: CloseReason) -> list[Alert]:
        self._grouping.table.close(incident)
        if not incident.reported:  # never shown, so it spent nothing of the budget
            if incident.silenced and reason != "merged":
                verdict = verdict_on(incident, self._grid, self._metrics)
                self._silences.ended.append(self._composer.compose(incident, verdict, slot, reason))
            return []
        if incident.strongest is not None and reason != "merged":
            self.budget.note(incident.strongest)
        self._pace.remember(incident)
        self._counts["closed"] += 1
        successor = self._incidents.get(incident.merged_into or NO_INCIDENT)
        verdict = verdict_on(incident, self._grid, self._metrics)
        return [self._composer.compose(incident, verdict, slot, reason, successor)]
