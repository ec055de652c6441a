"""Attributes a surge to a host or prefix."""

from collections.abc import Sequence

import numpy as np

from anomaly.alerts.evidence.classify import MOSTLY, OPENING_SHARE, is_spread, scan_in
from anomaly.alerts.evidence.vectors import vectors_in
from anomaly.alerts.incidents.excess import Excess
from anomaly.alerts.incidents.signals import Signal
from anomaly.core.protocols import ACK, ICMP, ICMPV6, RST, SYN
from anomaly.core.services import FIRST_UNPRIVILEGED_PORT
from anomaly.rates.points.metrics import SYNS
from anomaly.rates.points.networks import Net, Scope, as_table, at_end

_OPENING = 5.0
_ANSWER_DISCOUNT = 0.4
_INBOUND = 1.2
_VICTIM = 1.15
_TWO_WAY = 0.25


class Attribution:
    def __init__(self, inside: Sequence[str]) -> None:
        self.set_inside(inside)

    def set_inside(self, inside: Sequence[str]) -> None:
        self.inside = list(inside)
        self._inside = [Net.parse(network) for network in inside]
        self._table = as_table(self._inside)

    def is_inside(self, net: Net | None) -> bool:
        return net is not None and any(network.contains(net) for network in self._inside)

    def weighted_volume(self, signal: Signal) -> float:
        """The signal's volume, weighted so that an attack comes before the replies to it."""
        excess, metric, rows = signal.excess, signal.metric, signal.excess.rows
        answers = _answers(rows) | (rows["protocol"] == ICMP) | (rows["protocol"] == ICMPV6)
        inbound = np.any(at_end(rows, "dst", self._table), axis=1)
        weighted_volume = signal.volume * (1 - _ANSWER_DISCOUNT * excess.share(answers, metric))
        weighted_volume *= 1 + (_INBOUND - 1) * excess.share(inbound, metric)
        weighted_volume *= _OPENING if signal.deviation_in(SYNS) > OPENING_SHARE * signal.volume else 1
        return weighted_volume * (_VICTIM if signal.point.direction == "to" else 1)

    def scope(self, signal: Signal) -> Scope | None:
        """None if the excess has no one focus, as when a few victims share a prefix or an attacker."""
        excess, metric = signal.excess, signal.metric
        if metric not in excess.metrics:
            return signal.scope if signal.scope and signal.scope.net.is_host else None
        hub = None if signal.scope and signal.scope.net.is_host else _hub(excess, metric)
        if hub:
            sides = excess.at("dst", hub), excess.at("src", hub)
            excess = min(sides, key=lambda side: round(side.share(_answers(side.rows), metric)))
        return self._focus(excess, metric)

    def _focus(self, excess: Excess, metric: int) -> Scope | None:
        source, target = (excess.dominant(end, metric, MOSTLY) for end in ("src", "dst"))
        targets = excess.top_addresses("dst", metric)
        if source and len(targets.rows):
            outbound = self.is_inside(source) and not self.is_inside(excess.host("dst", targets.rows[0]))
            if outbound or scan_in(vectors_in(excess)):
                return Scope("from", source)
        if target:
            return Scope("to", target)
        if not is_spread(targets):
            return None
        if prefix := excess.dominant("dst", metric, MOSTLY, prefixes=True):
            return Scope("to", prefix)
        return Scope("from", source) if source else None


def _hub(excess: Excess, metric: int) -> Net | None:
    """A broad point may hold an attack and the replies to it. One host is then at each end of about half."""
    hosts = filter(None, (excess.dominant(end, metric, _TWO_WAY) for end in ("dst", "src")))
    for host in hosts:
        sides = [
            excess.share(at_end(excess.rows, end, as_table([host]))[:, 0], metric) for end in ("dst", "src")
        ]
        if min(sides) >= _TWO_WAY and excess.involving([host], metric) >= MOSTLY:
            return host
    return None


def _answers(rows: np.ndarray) -> np.ndarray:
    """From a service's port, or accepting or refusing a connection."""
    flags, port = rows["tcp_flags"], rows["src_port"]
    answers = (port < FIRST_UNPRIVILEGED_PORT) & (port < rows["dst_port"])
    answers |= (flags & RST != 0) | (flags & (SYN | ACK) == SYN | ACK)
    return answers & (rows["syns"] == 0)
