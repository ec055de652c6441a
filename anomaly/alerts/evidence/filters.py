"""A selection in the languages of tcpdump and Wireshark."""

from collections.abc import Sequence

from anomaly.alerts.message import Clause, Filters, Selection
from anomaly.core.protocols import ICMP, ICMPV6, SCTP, TCP, UDP
from anomaly.rates.points.networks import Net

_WITH_PORTS = {TCP: "tcp", UDP: "udp", SCTP: "sctp"}

# By IP version. libpcap's tcp[] reads IPv4 only, so for IPv6 the flags are found behind the fixed header.
_PCAP_SYN = {4: "tcp[tcpflags] & (tcp-syn|tcp-ack) == tcp-syn", 6: "(ip6[6] == 6 and ip6[53] & 0x12 == 2)"}
_PCAP_FRAGMENT = {4: "ip[6:2] & 0x3fff != 0", 6: "ip6[6] == 44"}
_WIRESHARK_FRAGMENT = "(ip.flags.mf == 1 || ip.frag_offset > 0)"


def filters_for(selection: Selection, *, tagged: bool) -> Filters:
    """`tagged` traffic has VLAN tags, which libpcap only looks behind when told to."""
    addresses = selection["sources"] + selection["destinations"]
    versions = sorted({4 if Net.parse(address).is_ipv4 else 6 for address in addresses}) or [4, 6]
    plain = _tcpdump(selection, versions)
    return {
        "tcpdump": f"({plain}) or (vlan and (({plain}) or (vlan and {plain})))" if tagged else plain,
        "wireshark": _wireshark(selection, versions),
    }


def _any(terms: Sequence[str], word: str = "or", within: str = " and ") -> str:
    if len(terms) <= 1:
        return "".join(terms)
    return "(" + f" {word} ".join(f"({term})" if within in term else term for term in terms) + ")"


def _tcpdump(selection: Selection, versions: list[int]) -> str:
    terms = [
        _any([f"{end} {'net' if '/' in address else 'host'} {address}" for address in addresses])
        for end, addresses in (("src", selection["sources"]), ("dst", selection["destinations"]))
    ]
    terms.append(_any([_tcpdump_clause(clause, versions) for clause in selection["any_of"]]))
    return " and ".join(filter(None, terms))


def _tcpdump_clause(clause: Clause, versions: list[int]) -> str:
    protocol = clause["protocol"]
    terms = [{**_WITH_PORTS, ICMP: "icmp", ICMPV6: "icmp6"}.get(protocol, f"proto {protocol}")]
    for end, ports in (("src", clause["source_ports"]), ("dst", clause["destination_ports"])):
        terms.append(_any([f"{end} port {port}" for port in ports if protocol in _WITH_PORTS]))
    if clause["only"]:
        tests = _PCAP_SYN if clause["only"] == "syn" else _PCAP_FRAGMENT
        terms.append(_any([tests[version] for version in versions]))
    return " and ".join(filter(None, terms))


def _wireshark(selection: Selection, versions: list[int]) -> str:
    terms = [
        _either([f"{'ipv6' if ':' in address else 'ip'}.{end} == {address}" for address in addresses])
        for end, addresses in (("src", selection["sources"]), ("dst", selection["destinations"]))
    ]
    terms.append(_either([_wireshark_clause(clause, versions) for clause in selection["any_of"]]))
    # Wireshark also matches the packet that an ICMP error quotes.
    if selection["any_of"] and not any(c["protocol"] in (ICMP, ICMPV6) for c in selection["any_of"]):
        terms += ["!icmp" if version == 4 else "!icmpv6" for version in versions]
    return " && ".join(filter(None, terms))


def _wireshark_clause(clause: Clause, versions: list[int]) -> str:
    """Fragments are matched by the IP header, since Wireshark shows the protocol in the last one alone."""
    protocol = clause["protocol"]
    name = _WITH_PORTS.get(protocol)
    terms = [
        _either([f"{name}.{end}port == {port}" for port in ports])
        for end, ports in (("src", clause["source_ports"]), ("dst", clause["destination_ports"]))
        if ports and name
    ]
    if clause["only"] == "syn":
        terms.append("tcp.flags.syn == 1 && tcp.flags.ack == 0")
    if terms:
        return " && ".join(terms)
    if clause["only"] == "fragments":
        fields = {4: f"ip.proto == {protocol} && {_WIRESHARK_FRAGMENT}", 6: f"ipv6.fraghdr.nxt == {protocol}"}
    else:
        fields = {
            4: f"ip.proto == {protocol}",
            6: f"(ipv6.nxt == {protocol} || ipv6.fraghdr.nxt == {protocol})",
        }
    return _either([fields[version] for version in versions])


def _either(terms: Sequence[str]) -> str:
    return _any(terms, "||", " && ")
