"""Rules that are safe to block with: for each kind of packet in the attack, all that its packets share."""

from collections.abc import Iterator

import numpy as np

from anomaly.alerts.evidence.vectors import Form, forms_of
from anomaly.alerts.incidents.excess import Excess, Top
from anomaly.alerts.message import Blocking, BlockRule, Selection
from anomaly.core.protocols import ACK, RST, SYN, TCP, UDP, protocol_name
from anomaly.rates.points.metrics import PACKETS
from anomaly.rates.points.networks import End, Net, Scope, as_table, at_end

_NO_ATTACKS = ("bulk-transfer", "outage", "rhythm", "congestion")
_MOST_RULES, _MOST_PORTS, _MOST_SOURCES = 8, 4, 8
_COVER = 0.97
_LEAST_SHARE, _LEAST_PLAIN_SHARE = 0.01, 0.05  # the latter for kinds of packet that ordinary traffic has too
_MOST_HARM = 0.01  # of a rule for a lesser part of the attack
_LEAST_FOR_LENGTHS = 10  # sample records
_ETHERNET, _MOST_FRAMING = 14, 26  # bytes that a record's size may count beside the IP packet
_SMALLEST_TCP_FRAME, _SMALL = 54, 100
_FLAG_BITS = 0x3F
_OF_ONE_PACKET = (SYN, SYN | ACK, ACK, RST, RST | ACK)  # a flow's other flags are those of several


def blocking_of(
    excess: Excess, scope: Scope | None, selection: Selection | None, alert_type: str, of_packets: bool
) -> Blocking | None:
    if alert_type in _NO_ATTACKS or not (selection and excess.metrics):
        return None
    if not (selection["sources"] or selection["destinations"]):
        return None
    excess = excess.at(scope.end, scope.net) if scope else excess
    metric = PACKETS if PACKETS in excess.metrics else excess.main_metric
    rows, weights = excess.rows, excess.weights[:, metric]
    usual = np.maximum(-weights, 0) / max(np.maximum(-weights, 0).sum(), 1e-300)
    rules: list[BlockRule] = []
    caught = np.zeros(len(rows), bool)
    for share, kind, flags in _kinds(excess, metric, of_packets):
        rule, meets = _rule_for(excess, kind, flags, metric, selection, of_packets)
        is_lesser = bool(rules) and share < 0.5
        if not (is_lesser and (usual[meets].sum() > _MOST_HARM or is_whole_protocol(rule))):
            rules.append(rule)
            caught |= meets
    if not rules:
        return None
    return {
        "rules": rules,
        "attack_share": round(excess.share(caught, metric), 3),
        "usual_share": round(float(usual[caught].sum()), 3) if usual.any() else None,
        "cautions": list(dict.fromkeys(filter(None, map(_caution, rules)))),
    }


def is_whole_protocol(rule: BlockRule) -> bool:
    narrowed = rule["source_ports"] or rule["destination_ports"] or rule["fragments"] or rule["lengths"]
    return not (narrowed or rule["tcp_flags"] is not None or (rule["sources"] and rule["destinations"]))


def _kinds(excess: Excess, metric: int, of_packets: bool) -> Iterator[tuple[float, np.ndarray, int | None]]:
    """By falling share: the rows of one protocol, and of one set of flags or one reflecting port."""
    rows, forms = excess.rows, forms_of(excess.rows)
    flags = (rows["tcp_flags"] & _FLAG_BITS).astype(np.int64)
    flags *= (
        (rows["protocol"] == TCP) & (forms != Form.FRAGMENT) & (of_packets | np.isin(flags, _OF_ONE_PACKET))
    )
    detail = np.where(forms == Form.REFLECTED, rows["src_port"], flags)
    keys = detail << 9 | (forms == Form.FRAGMENT) << 8 | rows["protocol"]
    top = excess.top(keys, metric, rows["protocol"] > 0)
    for row, share, count in list(zip(*top, strict=True))[:_MOST_RULES]:
        is_plain = forms[row] not in (Form.REFLECTED, Form.FRAGMENT, Form.ICMP)
        if share >= 0.5 or (count > 1 and share >= (_LEAST_PLAIN_SHARE if is_plain else _LEAST_SHARE)):
            yield float(share), keys == keys[row], int(flags[row]) or None


def _rule_for(
    excess: Excess, kind: np.ndarray, flags: int | None, metric: int, selection: Selection, of_packets: bool
) -> tuple[BlockRule, np.ndarray]:
    """Also the rows that meet it."""
    rows, own = excess.rows, excess.only(kind)
    is_later = forms_of(rows) == Form.FRAGMENT
    rule: BlockRule = {
        "sources": selection["sources"] or _few_hosts(own, metric),
        "destinations": selection["destinations"],
        "protocol": int(own.rows["protocol"][0]),
        "source_ports": _few_ports(own, "src", metric),
        "destination_ports": _few_ports(own, "dst", metric),
        "tcp_flags": flags,
        "fragments": bool(is_later[kind][0]),
        "lengths": None,
    }
    if rule["sources"] and rule["destination_ports"] and max(rule["source_ports"], default=0) >= 1024:
        rule["source_ports"] = []  # a client's port changes with its next connection
    meets = (rows["protocol"] == rule["protocol"]) & (is_later | (not rule["fragments"]))
    ends: tuple[tuple[End, list[str], list[int]], ...] = (
        ("src", rule["sources"], rule["source_ports"]),
        ("dst", rule["destinations"], rule["destination_ports"]),
    )
    for end, networks, ports in ends:
        if networks:
            meets &= at_end(rows, end, as_table([Net.parse(each) for each in networks])).any(axis=1)
        if ports:
            meets &= np.isin(rows[f"{end}_port"], ports)
    if flags is not None:
        meets &= rows["tcp_flags"] & _FLAG_BITS == flags
    if not (rule["sources"] or rule["fragments"]) and (sizes := _sizes(own, metric)):
        least, most = sizes
        is_framed = of_packets and rule["protocol"] == TCP and _SMALLEST_TCP_FRAME <= most < _SMALL
        rule["lengths"] = [max(least - _MOST_FRAMING, 20), most - _ETHERNET * is_framed]
        size = rows["bytes"] / np.maximum(rows["packets"], 1e-30)
        meets &= (size > least - _MOST_FRAMING) & (size < most + 0.5)
    return rule, meets


def _covering(top: Top, most: int) -> np.ndarray:
    """The rows of the few values that hold nearly all. One that was sampled once may be mere luck."""
    needed = int(np.searchsorted(np.cumsum(top.shares), _COVER)) + 1
    is_few = needed <= min(most, len(top.rows)) and (needed == 1 or (top.counts[:needed] > 1).all())
    return top.rows[: needed * is_few]


def _few_ports(own: Excess, end: End, metric: int) -> list[int]:
    ports = own.rows[f"{end}_port"]
    return sorted(ports[_covering(own.top(ports, metric, ports > 0), _MOST_PORTS)].tolist())


def _few_hosts(own: Excess, metric: int) -> list[str]:
    top = own.top_addresses("src", metric)
    is_repeated = len(top.rows) and top.counts[0] > 1
    return [str(own.host("src", row)) for row in _covering(top, _MOST_SOURCES)] if is_repeated else []


def _sizes(own: Excess, metric: int) -> tuple[int, int] | None:
    """The range of nearly all of the packets, if it is narrow or if all are large."""
    present = own.only((own.weights[:, metric] > 0) & (own.rows["packets"] > 0) & (own.rows["bytes"] > 0))
    if len(present.rows) < _LEAST_FOR_LENGTHS:
        return None
    sizes, tail = np.round(present.rows["bytes"] / present.rows["packets"]), (1 - _COVER) / 4
    least, most = np.quantile(
        sizes, [tail, 1 - tail], weights=present.weights[:, metric], method="inverted_cdf"
    )
    if most - least <= max(0.1 * most, 20):
        return int(least), int(most)
    return (int(least * 0.7), 65535) if least > 4 * _SMALL else None


def _caution(rule: BlockRule) -> str | None:
    name = protocol_name(rule["protocol"])
    if is_whole_protocol(rule):
        return f"Nothing narrower sets this traffic apart: a rule drops all {name} of this host."
    if rule["sources"]:
        return None
    if rule["tcp_flags"] == SYN:
        return "New connections whose SYN looks the same will fail. Prefer SYN cookies if the link has room."
    if rule["tcp_flags"] == SYN | ACK:
        return "Connections that this host opens to such ports will fail."
    if rule["protocol"] == UDP and rule["source_ports"] and not rule["destination_ports"]:
        return (
            f"Real answers from UDP port {rule['source_ports'][0]} are dropped too: exempt your own servers."
        )
    return None
