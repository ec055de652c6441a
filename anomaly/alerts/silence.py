"""Whether a profile's silences cover an incident."""

from collections import deque
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from anomaly.alerts.evidence.vectors import volume_metrics
from anomaly.alerts.evidence.verdict import likely_type
from anomaly.alerts.incidents.excess import Excess
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.message import Alert
from anomaly.alerts.settings import DAYS, NEARLY_ALL, Silence, minutes_of
from anomaly.core.text import matches_wildcards
from anomaly.detect.alarms.record import KINDS
from anomaly.rates.points.networks import Net, Scope, as_table, at_either_end
from anomaly.rates.points.point import Role

_MOST_KEPT = 2000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Subject(NamedTuple):
    """What a silence looks at: the last few slots, so that a new attack cannot hide behind an old."""

    kind: int
    points: list[str]
    scope: Scope | None
    latest: Excess
    type: Callable[[], str]

    @classmethod
    def of(cls, incident: Incident) -> "Subject":
        names = [incident.point.name, *(point.name for point in incident.members if point.role == Role.NAMED)]
        return cls(
            incident.kind,
            names,
            incident.scope,
            incident.latest,
            lambda: likely_type(incident, incident.latest).type,
        )


class Silences:
    def __init__(self, silences: Sequence[Silence], zone: tzinfo) -> None:
        self._silences = silences
        self._zone = zone
        self.ended: deque[Alert] = deque(maxlen=_MOST_KEPT)  # the last message of each silenced incident

    def __bool__(self) -> bool:
        return bool(self._silences)

    def cover(self, incident: Subject, time_ns: int) -> bool:
        moment = (_EPOCH + timedelta(microseconds=time_ns // 1000)).astimezone(self._zone)
        return any(
            is_due(silence, moment)
            and (not silence.kind or KINDS[incident.kind] in silence.kind)
            and _names_point(silence, incident)
            and _holds_traffic(silence, incident)
            and (not silence.type or incident.type() in silence.type)
            for silence in self._silences
        )


def is_due(silence: Silence, moment: datetime) -> bool:
    """`moment` is in the time zone of the schedule."""

    def instant(limit: datetime) -> float:
        return (limit if limit.tzinfo else limit.replace(tzinfo=moment.tzinfo)).timestamp()

    if silence.since and moment.timestamp() < instant(silence.since):
        return False
    if silence.until and moment.timestamp() >= instant(silence.until):
        return False
    day, minute = moment.weekday(), 60 * moment.hour + moment.minute
    if silence.hours:
        first, last = minutes_of(silence.hours)
        if not (first <= minute < last if first < last else minute >= first or minute < last):
            return False
        day -= minute < first
    return not silence.days or DAYS[day] in silence.days


def _names_point(silence: Silence, incident: Subject) -> bool:
    return not silence.point or any(
        matches_wildcards(each, name) for each in silence.point for name in incident.points
    )


def _holds_traffic(silence: Silence, incident: Subject) -> bool:
    if not silence.address and not silence.port:
        return True
    nets = [Net.parse(network) for network in silence.address]
    excess = incident.latest
    metrics = volume_metrics(excess)
    if not metrics:
        scope = incident.scope
        return bool(scope and not silence.port and any(net.contains(scope.net) for net in nets))
    rows = excess.rows
    chosen = at_either_end(rows, as_table(nets)).any(axis=1) if nets else np.ones(len(rows), bool)
    listed = np.full(len(rows), not silence.port)
    for least, most in silence.port:
        for ports in (rows["src_port"], rows["dst_port"]):
            listed |= (ports >= max(least, 1)) & (ports <= most)
    return all(excess.share(chosen & listed, metric) >= NEARLY_ALL for metric in metrics)
