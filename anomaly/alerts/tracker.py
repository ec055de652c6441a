"""The third stage: findings in, alert messages out."""

from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from anomaly.alerts.compose import Composer
from anomaly.alerts.enriching import Enrich, unenriched
from anomaly.alerts.evidence.verdict import verdict_on
from anomaly.alerts.finding import Finding
from anomaly.alerts.grouping.attribution import Attribution
from anomaly.alerts.grouping.background import Background
from anomaly.alerts.grouping.grouping import Grouping
from anomaly.alerts.grouping.table import NO_INCIDENT
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.incidents.signals import Signal, signals_in
from anomaly.alerts.lifecycle import UpdatePace, closes_at, reason_for_closing
from anomaly.alerts.message import Alert, CloseReason
from anomaly.alerts.packing import pack, unpack
from anomaly.alerts.settings import AlertSettings
from anomaly.alerts.silence import Silences
from anomaly.core.state import State
from anomaly.detect.calibration.budget import SharedBudget
from anomaly.detect.settings import DetectSettings
from anomaly.rates.points.metrics import RECORD_METRICS
from anomaly.rates.time.grid import Grid

_END_OF_TIME = 1 << 62


class Tracker:
    """The messages depend only on the sequence of slots and findings, however that is split into calls."""

    def __init__(
        self,
        settings: AlertSettings,
        detect: DetectSettings,
        grid: Grid,
        metrics: tuple[str, ...],
        enrich: Enrich = unenriched,
    ) -> None:
        self.budget = SharedBudget(detect, grid)
        self._grid = grid
        self._metrics = metrics
        attribution = Attribution(settings.inside)
        self._grouping = Grouping(attribution, has_records=metrics == RECORD_METRICS)
        self._background = Background()
        self._silences = Silences(settings.silence, ZoneInfo(detect.timezone))
        self._composer = Composer(grid, metrics, attribution, enrich)
        self._pace = UpdatePace(grid)
        self._counts = dict.fromkeys(("opened", "updated", "closed", "silenced"), 0)
        self._slot: int | None = None
        self._unspent = (0, 0)  # slots that the budget has not yet counted, and their automatic points

    @property
    def counts(self) -> dict[str, int]:
        return self._counts | {"open": self._counts["opened"] - self._counts["closed"]}

    def step(self, slots: np.ndarray, automatic_points: np.ndarray, findings: list[Finding]) -> list[Alert]:
        """Only slots with findings, and those in which an incident runs out, are visited."""
        found = [(slot, list(own)) for slot, own in groupby(findings, key=lambda finding: finding.slot)][::-1]
        alerts: list[Alert] = []
        done = 0
        while done < len(slots):
            due = min(map(closes_at, self._incidents.values()), default=_END_OF_TIME)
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
        return alerts

    def snapshot(self) -> State:
        return {
            "budget": self.budget.snapshot(),
            "book": pack(self._grouping.table),
            "background": pack(self._background),
            "closed": pack(self._pace.closed),
            "counts": dict(self._counts),
            "progress": [self._slot, *self._unspent],
        }

    def restore(self, state: State) -> None:
        self.budget.restore(state["budget"])
        self._grouping.table = unpack(state["book"])
        self._background = unpack(state["background"])
        self._pace.closed = unpack(state["closed"])
        self._counts = dict(state["counts"])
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
            unassigned = self._grouping.step(slot, traffic, self._admits)
            self._grouping.step_links(links)
            alerts += self._report(slot)
            accounted_for = [i.scope.net for i in self._incidents.values() if i.scope] if unassigned else []
            for signal in unassigned:
                self._background.observe(signal, accounted_for)
        return alerts + self._close_due(slot, slot)

    def _admits(self, signal: Signal) -> bool:
        return bool(self.budget.admits(signal.alarms))

    def _report(self, slot: int) -> list[Alert]:
        alerts = []
        merged = [incident for incident in self._incidents.values() if incident.merged_into is not None]
        for incident in self._incidents.values():
            if incident.merged_into is not None:
                continue
            if not incident.quiet:
                incident.quiet = self._pace.quiet_for(incident)
                if incident.scope:
                    self._background.promote(incident.scope.net, slot)
            if incident.reported:
                alerts += self._update(incident, slot)
            elif not self._is_silenced(incident, slot):
                self._counts["opened"] += 1
                alerts.append(
                    self._composer.compose(incident, verdict_on(incident, self._grid, self._metrics), slot)
                )
        for incident in merged:
            alerts += self._close(incident, slot, "merged")
        return alerts

    def _is_silenced(self, incident: Incident, slot: int) -> bool:
        """A silenced incident is judged anew whenever it shows, and opens once no silence covers it."""
        if incident.silenced and incident.active < slot:
            return True
        if not self._silences:
            return False
        if not self._silences.cover(incident, self._grid.start_ns(slot)):
            return False
        self._counts["silenced"] += not incident.silenced
        incident.silenced = True
        return True

    def _update(self, incident: Incident, slot: int) -> list[Alert]:
        if not self._pace.is_due_for_review(incident, slot):
            return []
        verdict = verdict_on(incident, self._grid, self._metrics)
        if not self._pace.needs_update(incident, verdict, slot):
            return []
        self._counts["updated"] += 1
        return [self._composer.compose(incident, verdict, slot)]

    def _close_due(self, by: int, slot: int) -> list[Alert]:
        due = [incident for incident in self._incidents.values() if closes_at(incident) <= by]
        return [
            alert for incident in due for alert in self._close(incident, slot, reason_for_closing(incident))
        ]

    def _close(self, incident: Incident, slot: int, reason: CloseReason) -> list[Alert]:
        self._grouping.table.close(incident)
        if not incident.reported:  # silenced throughout, so it spent nothing of the budget
            return []
        if incident.strongest is not None and reason != "merged":
            self.budget.note(incident.strongest)
        self._pace.remember(incident)
        self._counts["closed"] += 1
        successor = self._incidents.get(incident.merged_into or NO_INCIDENT)
        verdict = verdict_on(incident, self._grid, self._metrics)
        return [self._composer.compose(incident, verdict, slot, reason, successor)]
