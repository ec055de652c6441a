"""Chooses the point and address of a new incident among the signals that no open one explains."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import median
from typing import NamedTuple

from anomaly.alerts.evidence.classify import MANY
from anomaly.alerts.grouping.attribution import Attribution
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.incidents.signals import Signal
from anomaly.detect.alarms.record import DROP, SURGE
from anomaly.rates.points.networks import Scope
from anomaly.rates.points.point import Role

_MOST_OF_AN_OUTAGE = 0.7
_VICTIM_SPREAD = 4.0  # times the median: a host with more is not just one of many victims
_BREADTH = {Role.TOTAL: 3, Role.NAMED: 2, Role.TO_PREFIX: 1, Role.FROM_PREFIX: 1}


class Cause(NamedTuple):
    lead: Signal
    scope: Scope | None
    volume: float


class Causes:
    """Works on one slot. `candidates` may open an alert; any signal over its threshold may name it."""

    def __init__(
        self, attribution: Attribution, over: Iterable[Signal], candidates: Sequence[Signal]
    ) -> None:
        self._attribution = attribution
        self._over = list(over)
        self._candidates = candidates
        self._surges: Mapping[Scope | None, Signal] = {
            s.scope: s for s in self._over if s.kind == SURGE and s.scope
        }

    def in_order(self) -> list[Signal]:
        """Those that can explain others first: the largest surges, the largest drops, then the narrowest."""

        def rank(signal: Signal) -> tuple:
            breadth = _BREADTH.get(signal.point.role, 0)
            if signal.kind == SURGE and signal.present:
                return 0, -self._attribution.weighted_volume(signal), breadth
            if signal.kind == DROP:
                return 1, -signal.volume, breadth
            inside = bool(signal.scope and self._attribution.is_inside(signal.scope.net))
            return 2 + signal.kind, breadth, not inside, -signal.score

        return sorted(self._candidates, key=rank)

    def of(self, signal: Signal, incidents: Iterable[Incident]) -> Cause | None:
        """None if it is for other signals to say, as when a prefix holds two victims."""
        if signal.kind == DROP:
            return own_cause(self._narrowest_drop(signal))
        if signal.kind != SURGE or not signal.present:
            return own_cause(signal)
        mirror = self._surges.get(signal.scope.mirror) if signal.scope else None
        if mirror and self._attribution.weighted_volume(mirror) > self._attribution.weighted_volume(signal):
            signal = mirror
        if not (scope := self._attribution.scope(signal)):
            return None
        volume = signal.volume
        if scope == signal.scope and scope.direction == "to" and scope.net.is_host:
            scope, volume = self._carpet(signal, scope, incidents) or (scope, volume)
        return Cause(self._surges.get(scope, signal), scope, volume)

    def _carpet(
        self, signal: Signal, victim: Scope, incidents: Iterable[Incident]
    ) -> tuple[Scope, float] | None:
        """The victim's prefix, if the victim is only one of many there."""
        prefix = Scope("to", victim.net.prefix)
        whole = self._surges.get(prefix)
        if whole and MANY * signal.volume <= whole.volume and self._attribution.scope(whole) == prefix:
            return prefix, whole.volume
        volumes = {i.scope: i.volume for i in incidents if i.kind == SURGE and i.is_young(signal.slot)}
        volumes |= {
            candidate.scope: candidate.volume for candidate in self._candidates if candidate.kind == SURGE
        }
        crowd = [
            volume
            for scope, volume in volumes.items()
            if scope and scope.direction == "to" and scope.net.is_host and prefix.net.contains(scope.net)
        ]
        if len(crowd) >= MANY and signal.volume <= _VICTIM_SPREAD * median(crowd):
            return prefix, sum(crowd)
        return None

    def _narrowest_drop(self, widest: Signal) -> Signal:
        least = _MOST_OF_AN_OUTAGE * widest.deviation_in(widest.metric)
        able = [
            signal
            for signal in self._over
            if signal.kind == DROP and 0 < least <= signal.deviation_in(widest.metric) <= 2 * least
        ]
        return min(
            able or [widest],
            key=lambda s: (_BREADTH.get(s.point.role, 0), s.point.direction != "from", -s.volume),
        )


def own_cause(signal: Signal) -> Cause:
    return Cause(signal, signal.scope, signal.volume)
