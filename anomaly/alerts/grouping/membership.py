"""Whether a signal belongs to an incident that is already open."""

import math
from collections.abc import Sequence

import numpy as np

from anomaly.alerts.evidence.classify import FEW, MOSTLY
from anomaly.alerts.incidents.incident import SETTLING_SLOTS, Incident
from anomaly.alerts.incidents.signals import Signal
from anomaly.alerts.message import SEVERITIES
from anomaly.detect.alarms.record import DROP, PATTERN, SURGE
from anomaly.rates.points.networks import Net, as_table, at_either_end, scope_of
from anomaly.rates.points.point import Point, Role

EXPLAINED = 0.5  # of a signal's excess
STANDS_OUT = 0.25  # of a prefix's excess: a host with as much is a victim in its own right
TOUCHED = 0.02
LARGEST_SIDE_EFFECT = 2.0  # times an outage or a pattern: their retries, rebounds and pulses are no larger
PAUSE_SLOTS = 3
TOTAL = Point(Role.TOTAL)

_FAR_LARGER = 8.0
_ALL_PEERS = 0.9
_LARGEST_REPLY = 4.0  # times the traffic that it answers


def can_hold(incident: Incident, signal: Signal) -> bool:
    """A lesser incident must not hide a greater one."""
    if signal.kind in (incident.kind, PATTERN) or incident.kind == SURGE:
        return not (_stands_out(signal, incident) or far_exceeds(signal, incident))
    return incident.kind == DROP and signal.volume <= LARGEST_SIDE_EFFECT * incident.lead_volume


def far_exceeds(signal: Signal, incident: Incident) -> bool:
    """A sudden flood on a point with a minor alert deserves its own: the first may have been dismissed."""
    reported = incident.reported
    if not reported or signal.point != incident.point or not signal.kind == incident.kind == SURGE:
        return False
    if SEVERITIES[reported.severity] not in ("low", "medium") or signal.slot - incident.opened <= PAUSE_SLOTS:
        return False
    if signal.volume <= LARGEST_SIDE_EFFECT * incident.lead_volume or not signal.is_severe:
        return False
    transfer = reported.type in ("bulk-transfer", "unknown") and incident.is_on_scope
    return signal.volume > _FAR_LARGER * incident.lead_volume or (
        transfer and _has_other_peers(incident, signal)
    )


def _stands_out(signal: Signal, incident: Incident) -> bool:
    own, other = incident.scope, signal.scope
    if not own or not other or own.net.is_host or signal.kind != SURGE or signal.point == incident.point:
        return False
    return other.net.is_host and own.net.contains(other.net) and signal.volume >= STANDS_OUT * incident.volume


def _most_of(signal: Signal, incident: Incident) -> float:
    """The largest volume that can be put down to an incident on a host: that and the replies to it."""
    limited = signal.kind == SURGE and incident.scope and incident.scope.net.is_host and incident.is_on_scope
    return _LARGEST_REPLY * incident.lead_volume if limited else math.inf


def by_traffic(incidents: Sequence[Incident], signal: Signal) -> Incident | None:
    """For a deviation that is in the signal's sample records."""
    return _by_size(incidents, signal) or _by_address(incidents, signal)


def _by_address(incidents: Sequence[Incident], signal: Signal) -> Incident | None:
    """Together the incidents' addresses are at one end of most of the excess; then the narrowest has it."""
    scoped = [(incident, incident.scope.net) for incident in incidents if incident.scope]
    if not scoped:
        return None
    involved = at_either_end(signal.excess.rows, as_table([net for _, net in scoped]))
    parts = signal.excess.parts(signal.metric)
    for column in np.flatnonzero(parts @ involved > 0):
        if parts @ involved[:, column] * signal.volume > _most_of(signal, scoped[column][0]):
            involved[:, column] = False
    # Less is enough where the rest alone would have raised nothing.
    if parts @ np.any(involved, axis=1) < min(max(1 - 1 / max(signal.score, 1), STANDS_OUT), EXPLAINED):
        return None
    shares = np.minimum(parts @ involved, EXPLAINED).round(6).tolist()
    ranks = [(share, net.bits, i.kind == signal.kind) for share, (i, net) in zip(shares, scoped, strict=True)]
    incident, _ = scoped[ranks.index(max(ranks))]
    # Nobody will look at a silenced incident, so it must not take in whatever else its host is up to.
    hidden = (incident.silenced or incident.held_back) and not incident.reported
    return None if hidden and _has_other_peers(incident, signal) else incident


def few_peers(incident: Incident, host: Net) -> list[Net]:
    """The hosts at the other end of nearly all of the incident's excess; none if they are many."""
    shares = {net: share for net, share in incident.excess.parties.items() if net.is_host and net != host}
    peers = sorted(shares, key=shares.__getitem__)[-FEW:]
    return peers if sum(shares[net] for net in peers) >= _ALL_PEERS else []


def _has_other_peers(incident: Incident, signal: Signal) -> bool:
    """Whether the incident is between its host and a few peers, who have little part in this surge."""
    if signal.kind != SURGE or not incident.scope or not incident.scope.net.is_host:
        return False
    peers = few_peers(incident, incident.scope.net)
    return bool(peers) and signal.excess.involving(peers, signal.metric) < STANDS_OUT


def is_part_of(part: Point, whole: Point) -> bool:
    inner, outer = scope_of(part), scope_of(whole)
    if not inner or not outer:
        return whole == TOTAL != part
    return inner != outer and inner.direction == outer.direction and outer.net.contains(inner.net)


def _by_size(incidents: Sequence[Incident], signal: Signal) -> Incident | None:
    """A broad point's sample records are few for what it carries, but the sizes of its parts are known."""
    for incident in incidents:
        if incident.kind != signal.kind or incident.point == signal.point:
            continue
        if is_part_of(incident.point, signal.point):
            part = incident.deviation_at(signal.slot, signal.metric)
            if part >= MOSTLY * signal.deviation_in(signal.metric):
                return incident
        elif signal.point.role == incident.point.role == Role.NAMED and _same_targets(incident, signal):
            return incident
    return None


def _same_targets(incident: Incident, signal: Signal) -> bool:
    if incident.scope:  # then its address decides
        return False
    top = incident.excess.top_addresses("dst", incident.metric)
    targets = [incident.excess.host("dst", row) for row in top.rows[:32]]
    return signal.excess.involving(targets, signal.metric) >= EXPLAINED


def reach_of(signal: Signal) -> int:
    """How many slots back a cause can lie. A pattern's window stands still during an alarm."""
    return 2 * signal.window if signal.kind == PATTERN else signal.window + 1


def by_time(incidents: Sequence[Incident], signal: Signal) -> Incident | None:
    """For a deviation that its slot does not show: an incident in its window that touched its point."""
    since = signal.slot - reach_of(signal)
    recent = [incident for incident in incidents if incident.active >= since]
    return next((i for i in recent if _touches(i, signal)), None) or _by_address(recent, signal)


def by_outage(incidents: Sequence[Incident], signal: Signal) -> Incident | None:
    """Points that fall together fail together, and a flood that moves the total crowds others out."""
    for incident in incidents:
        delay = signal.onset - incident.onset
        if incident.kind == DROP and abs(delay) <= SETTLING_SLOTS:
            return incident
        if incident.kind == SURGE and (incident.point == TOTAL or TOTAL in incident.members):
            just_after = signal.point == TOTAL and 0 <= signal.onset - incident.active <= SETTLING_SLOTS
            if just_after or 0 <= delay <= SETTLING_SLOTS:
                return incident
    return None


def _touches(incident: Incident, signal: Signal) -> bool:
    if signal.point == incident.point or signal.point.role == Role.TOTAL:
        return True
    if not signal.scope:
        return incident.point.role == Role.TOTAL
    if incident.scope and incident.scope.net.overlaps(signal.scope.net):
        return True
    return incident.excess.parties.get(signal.scope.net, 0.0) >= (TOUCHED if incident.scope else EXPLAINED)
