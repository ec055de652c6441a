"""Which host or prefix a surge is put down to."""

from collections.abc import Sequence

from anomaly.alerts.classify import MOSTLY, is_spread, scan_in
from anomaly.alerts.networks import Net, Scope, as_table, at_end
from anomaly.alerts.protocols import ACK, FIRST_UNPRIVILEGED_PORT, ICMP, ICMPV6, RST, SYN
from anomaly.alerts.signals import Signal
from anomaly.alerts.vectors import vectors_in
from anomaly.rates.points import SYNS

_OPENING = 5.0
_OPENING_SHARE = 0.03  # of the packets: an HTTP flood has one SYN in ten or twenty
_ANSWER_DISCOUNT = 0.4
_INBOUND = 1.2
_VICTIM = 1.15


class Blame:
    def __init__(self, inside: Sequence[str]) -> None:
        self._inside = [Net.parse(network) for network in inside]
        self._table = as_table(self._inside)

    def is_inside(self, net: Net | None) -> bool:
        return net is not None and any(network.contains(net) for network in self._inside)

    def thrust(self, signal: Signal) -> float:
        """The signal's volume, weighted so that an attack comes before the replies to it."""
        excess, metric, rows = signal.excess, signal.metric, signal.excess.rows
        flags, port, protocol = rows["tcp_flags"], rows["src_port"], rows["protocol"]
        answers = (port < FIRST_UNPRIVILEGED_PORT) & (port < rows["dst_port"])
        answers |= (flags & RST != 0) | (flags & (SYN | ACK) == SYN | ACK)
        answers = answers & (rows["syns"] == 0) | (protocol == ICMP) | (protocol == ICMPV6)
        inbound = at_end(rows, "dst", self._table).any(axis=1)
        thrust = signal.volume * (1 - _ANSWER_DISCOUNT * excess.share(answers, metric))
        thrust *= 1 + (_INBOUND - 1) * excess.share(inbound, metric)
        thrust *= _OPENING if signal.deviation_in(SYNS) > _OPENING_SHARE * signal.volume else 1
        return thrust * (_VICTIM if signal.point.direction == "to" else 1)

    def scope(self, signal: Signal) -> Scope | None:
        """None if the excess has no one focus, as when a few victims share a prefix or an attacker."""
        excess, metric = signal.excess, signal.metric
        if metric not in excess.metrics:
            return signal.scope if signal.scope and signal.scope.net.is_host else None
        source, target = (excess.dominant(end, metric, MOSTLY) for end in ("src", "dst"))
        if not signal.point.automatic and not (source and target) and (hub := self._hub(signal)):
            return hub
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

    def _hub(self, signal: Signal) -> Scope | None:
        """The total holds an attack and the replies to it, so its host has only half of it at each end."""
        excess, metric = signal.excess, signal.metric
        host = excess.dominant("dst", metric, MOSTLY / 2)
        if not host or host != excess.dominant("src", metric, MOSTLY / 2):
            return None
        vectors = vectors_in(excess.at("src", host))
        return Scope("from" if scan_in(vectors) else "to", host)
