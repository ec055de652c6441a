"""Whether a new incident takes over the alert of an open one."""

from anomaly.alerts.evidence.classify import MOSTLY
from anomaly.alerts.grouping.membership import LARGEST_SIDE_EFFECT, STANDS_OUT, TOUCHED, few_peers, is_part_of
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.incidents.signals import Signal
from anomaly.detect.alarms.record import PATTERN
from anomaly.rates.points.networks import as_table, at_end

_ONE_OF_SEVERAL = 0.05


def supersedes(new: Incident, old: Incident, signal: Signal) -> bool:
    """Whether `old` was the first sight of the incident that `signal` has just begun."""
    young = old.is_young(signal.slot)
    if new.kind == PATTERN or old.kind not in (new.kind, PATTERN):
        return False
    if old.kind == PATTERN:  # pulses may show as a pattern long before one of them is a surge
        same = old.point == new.point or _covers(new, old, signal)
        return same and (young or new.volume <= LARGEST_SIDE_EFFECT * old.lead_volume)
    if young and is_part_of(new.point, old.point):
        whole = old.deviation_at(signal.slot, signal.metric)
        if 0 < MOSTLY * whole <= signal.deviation_in(signal.metric) and not _has_other_address(old, new):
            return True
        if not old.scope:  # the first of several victims takes the total's place
            return _covers(new, old, signal, _ONE_OF_SEVERAL)
    if not new.scope:
        return False
    if old.scope and new.scope.net.bits < old.scope.net.bits and old.volume >= STANDS_OUT * new.volume:
        return False
    vague = not old.scope or old.scope.net.bits < new.scope.net.bits
    return (young or vague) and _covers(new, old, signal)


def _has_other_address(old: Incident, new: Incident) -> bool:
    return bool(old.reported and old.scope and new.scope and not old.scope.net.overlaps(new.scope.net))


def _covers(new: Incident, old: Incident, signal: Signal, least: float = MOSTLY) -> bool:
    """The old excess is the new incident's own traffic, or the replies to it."""
    if not new.scope or old.excess.involving([new.scope.net], old.metric) < least:
        return False
    onward = at_end(old.excess.rows, new.scope.end, as_table([new.scope.net]))[:, 0]
    if old.excess.share(onward, old.metric) >= least / 2:
        return True
    peers = few_peers(old, new.scope.net)
    return not peers or signal.excess.involving(peers, signal.metric) >= TOUCHED
