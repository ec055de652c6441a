"""An alert's blocking rules in the languages of firewalls and routers.

Rules may come from a file that anyone wrote, so only parsed addresses and integers reach the output.
"""

import re
import shlex
from collections.abc import Callable, Iterator
from ipaddress import IPv4Network, IPv6Network, ip_network
from itertools import product
from typing import NamedTuple

from anomaly.alerts.message import Alert, Blocking, BlockRule
from anomaly.core.errors import AnomalyError
from anomaly.core.protocols import ICMP, ICMPV6, SCTP, TCP, UDP
from anomaly.core.text import printable

Network = IPv4Network | IPv6Network
_NAMES = {TCP: "tcp", UDP: "udp", SCTP: "sctp"}
_FLAGS = ("fin", "syn", "rst", "psh", "ack", "urg")  # by bit
_IPV6_HEADER = 40


class DropRule(NamedTuple):
    """A BlockRule for one version of IP."""

    version: int
    sources: list[Network]
    destinations: list[Network]
    protocol: int
    source_ports: list[int]
    destination_ports: list[int]
    tcp_flags: int | None
    fragments: bool
    lengths: list[int]

    @property
    def pairs(self) -> Iterator[tuple[Network | None, Network | None]]:
        anywhere: list[Network | None] = [None]
        return product([*self.sources] or anywhere, [*self.destinations] or anywhere)

    def flags(self, on: str, off: str, names: tuple[str, ...] = _FLAGS) -> list[str]:
        return [(on if (self.tcp_flags or 0) >> bit & 1 else off) + name for bit, name in enumerate(names)]


def blocking_in(alert: Alert) -> Blocking:
    if not (blocking := alert["evidence"].get("blocking")):
        raise AnomalyError(
            f"alert {alert['id']} has no rule to block with: it is of no attack, nothing sets its packets "
            "apart, or an earlier release raised it"
        )
    return blocking


def drop_rules(rules: list[BlockRule]) -> list[DropRule]:
    found = []
    for rule, version in product(rules, (4, 6)):
        try:
            every = [
                [ip_network(text, strict=False) for text in rule[end]] for end in ("sources", "destinations")
            ]
        except ValueError as error:
            raise AnomalyError(f"a rule to block with is damaged: {error}") from None
        own = [[net for net in nets if net.version == version] for nets in every]
        if any(own) and all(mine or not nets for mine, nets in zip(own, every, strict=True)):
            has_ports = rule["protocol"] in _NAMES
            src, dst = (
                [int(p) for p in rule[end] if has_ports] for end in ("source_ports", "destination_ports")
            )
            flags = None if rule["tcp_flags"] is None else int(rule["tcp_flags"])
            lengths = [int(length) for length in rule["lengths"] or ()]
            found.append(
                DropRule(
                    version,
                    own[0],
                    own[1],
                    int(rule["protocol"]),
                    src,
                    dst,
                    flags,
                    rule["fragments"],
                    lengths,
                )
            )
    return found


def effect_of(blocking: Blocking) -> str:
    usual = blocking["usual_share"]
    harm = (
        "no usual traffic was seen to try them on"
        if usual is None
        else f"they drop about {usual:.0%} of the usual traffic"
    )
    return f"These rules catch about {blocking['attack_share']:.0%} of the attack; {harm}."


def remarks_on(blocking: Blocking) -> list[str]:
    return [effect_of(blocking), *map(printable, blocking["cautions"])]


def _either(terms: list[str]) -> str:
    return f"({' or '.join(terms)})" if len(terms) > 1 else "".join(terms)


def _tcpdump(rules: list[DropRule], name: str) -> list[str]:
    clauses = []
    for rule in rules:
        is_v4 = rule.version == 4
        terms = [
            _either([f"src net {net}" for net in rule.sources]),
            _either([f"dst net {net}" for net in rule.destinations]),
            f"{'ip' if is_v4 else 'ip6'} proto {rule.protocol}",
            _either([f"src port {port}" for port in rule.source_ports]),
            _either([f"dst port {port}" for port in rule.destination_ports]),
        ]
        if rule.tcp_flags is not None:
            terms.append(f"{'tcp[13]' if is_v4 else 'ip6[53]'} & 0x3f == {rule.tcp_flags:#04x}")
        if rule.fragments:
            terms.append("ip[6:2] & 0x1fff != 0" if is_v4 else "ip6[6] == 44 and ip6[42:2] & 0xfff8 != 0")
        for sign, length in zip((">=", "<="), rule.lengths, strict=False):
            terms.append(
                f"ip[2:2] {sign} {length}" if is_v4 else f"ip6[4:2] {sign} {max(length - _IPV6_HEADER, 0)}"
            )
        clauses.append(f"({' and '.join(filter(None, terms))})")
    return [" or ".join(clauses)]


def _nftables(rules: list[DropRule], name: str) -> list[str]:
    """Before the kernel joins fragments, which it does at priority -400."""
    lines = [f"table inet {name} {{", "  chain block {", "    type filter hook prerouting priority -450;"]
    for rule in rules:
        ip = "ip" if rule.version == 4 else "ip6"
        sets = {
            f"{ip} saddr": rule.sources,
            f"{ip} daddr": rule.destinations,
            "meta l4proto": [rule.protocol],
            f"{_NAMES.get(rule.protocol)} sport": rule.source_ports,
            f"{_NAMES.get(rule.protocol)} dport": rule.destination_ports,
        }
        terms = [f"{key} {{ {', '.join(map(str, values))} }}" for key, values in sets.items() if values]  # type: ignore[call-overload]
        if rule.tcp_flags is not None:
            terms.append(f"tcp flags & 0x3f == {rule.tcp_flags:#04x}")
        if rule.fragments:
            terms.append("ip frag-off & 0x1fff != 0" if rule.version == 4 else "frag frag-off != 0")
        if rule.lengths:
            least, most = (max(each - _IPV6_HEADER * (rule.version == 6), 0) for each in rule.lengths)
            terms.append(f"{ip} length >= {least} {ip} length <= {most}")
        lines.append(f"    {' '.join(terms)} counter drop")
    return [*lines, "  }", "}"]


def flowspec_routes(rules: list[DropRule]) -> list[tuple[str, list[str]]]:
    """Each route's address family, and the words of its match as GoBGP takes them."""
    routes = []
    for rule in rules:
        words = ["protocol", f"=={rule.protocol}"]
        for key, ports in (("source-port", rule.source_ports), ("destination-port", rule.destination_ports)):
            words += [key, *(f"=={port}" for port in ports)] if ports else []
        if rule.tcp_flags is not None:
            present, absent = (
                "".join(c for bit, c in enumerate("FSRPAU") if rule.tcp_flags >> bit & 1 == on)
                for on in (1, 0)
            )
            words += ["tcp-flags", "&".join([f"={present}"] * bool(present) + [f"!{absent}"] * bool(absent))]
        if rule.lengths:
            words += ["packet-length", f">={rule.lengths[0]}&<={rule.lengths[1]}"]
        if rule.fragments:
            words += ["fragment", "is-fragment"]
        for source, destination in rule.pairs:
            ends = [
                word
                for key, net in (("destination", destination), ("source", source))
                if net
                for word in (key, str(net))
            ]
            routes.append((f"ipv{rule.version}-flowspec", ["match", *ends, *words]))
    return routes


def _flowspec(rules: list[DropRule], name: str) -> list[str]:
    return [
        f"gobgp global rib -a {family} add {shlex.join(words)} then discard"
        for family, words in flowspec_routes(rules)
    ]


def _cisco(rules: list[DropRule], name: str) -> list[str]:
    """IOS XR, whose lists can test a packet's length."""
    lines = []
    for version in sorted({rule.version for rule in rules}):
        lines.append(f"ipv{version} access-list {name}")
        for rule in (rule for rule in rules if rule.version == version):
            protocol = (_NAMES | {ICMP if version == 4 else ICMPV6: "icmp"}).get(rule.protocol, rule.protocol)
            tests = ["match-all", *rule.flags("+", "-")] * (rule.tcp_flags is not None)
            tests += [f"packet-length range {rule.lengths[0]} {rule.lengths[1]}"] if rule.lengths else []
            tests += ["fragments"] * rule.fragments
            ports = (
                [f" eq {port}" for port in own] or [""] for own in (rule.source_ports, rule.destination_ports)
            )
            for (source, destination), from_port, to_port in product(rule.pairs, *ports):
                ends = f"{source or 'any'}{from_port} {destination or 'any'}{to_port}"
                lines.append(f" deny {protocol} {' '.join([ends, *tests])}")
        lines.append(f" permit ipv{version} any any")
    return lines


def _juniper(rules: list[DropRule], name: str) -> list[str]:
    lines = []
    for version in sorted({rule.version for rule in rules}):
        start = f"set firewall family {'inet' if version == 4 else 'inet6'} filter {name} term"
        for number, rule in enumerate((rule for rule in rules if rule.version == version), 1):
            tests = [f"source-address {net}" for net in rule.sources]
            tests += [f"destination-address {net}" for net in rule.destinations]
            later_v6 = rule.fragments and version == 6
            tests.append(
                f"{'protocol' if version == 4 else 'next-header'} {44 if later_v6 else rule.protocol}"
            )
            tests += [f"source-port {port}" for port in rule.source_ports]
            tests += [f"destination-port {port}" for port in rule.destination_ports]
            if rule.tcp_flags is not None:
                flags = rule.flags("", "!", ("fin", "syn", "rst", "push", "ack", "urgent"))
                tests.append(f'tcp-flags "{" & ".join(flags)}"')
            tests += [f"packet-length {rule.lengths[0]}-{rule.lengths[1]}"] if rule.lengths else []
            tests += ["is-fragment"] * (rule.fragments and version == 4)
            lines += [
                *(f"{start} drop-{number} from {test}" for test in tests),
                f"{start} drop-{number} then discard",
            ]
        lines.append(f"{start} rest then accept")
    return lines


LANGUAGES: dict[str, Callable[[list[DropRule], str], list[str]]] = {
    "tcpdump": _tcpdump,
    "nftables": _nftables,
    "flowspec": _flowspec,
    "cisco": _cisco,
    "juniper": _juniper,
}


def rules_as(language: str, alert: Alert) -> str:
    name = f"anomaly_{re.sub('[^0-9A-Za-z]', '', alert['id'])[:20]}"
    return "\n".join(LANGUAGES[language](drop_rules(blocking_in(alert)["rules"]), name))
