"""IP protocols by number and by IANA's name, and TCP flags."""

ICMP, TCP, UDP, DCCP, GRE, ICMPV6, SCTP, UDP_LITE = 1, 6, 17, 33, 47, 58, 132, 136
WITH_PORTS = (TCP, UDP, DCCP, SCTP, UDP_LITE)
FIN, SYN, RST, PSH, ACK, URG, ECE, CWR = (1 << bit for bit in range(8))

# IANA's keyword; then, if there is one, the name that analysts know better; then other spellings.
PROTOCOLS = {
    ICMP: ("ICMP",),
    2: ("IGMP",),
    4: ("IPv4", "IP-in-IP", "ipip", "ipencap"),
    TCP: ("TCP",),
    8: ("EGP",),
    UDP: ("UDP",),
    DCCP: ("DCCP",),
    41: ("IPv6",),
    43: ("IPv6-Route",),
    44: ("IPv6-Frag",),
    46: ("RSVP",),
    GRE: ("GRE",),
    50: ("ESP",),
    51: ("AH",),
    ICMPV6: ("IPv6-ICMP", "ICMPv6", "icmp6", "icmp-ipv6"),
    59: ("IPv6-NoNxt",),
    88: ("EIGRP",),
    89: ("OSPFIGP", "OSPF"),
    97: ("ETHERIP",),
    103: ("PIM",),
    112: ("VRRP",),
    115: ("L2TP",),
    SCTP: ("SCTP",),
    UDP_LITE: ("UDPLite",),
}


def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


_NUMBERS = {_folded(name): number for number, names in PROTOCOLS.items() for name in names}


def protocol_named(name: str) -> int | None:
    """
    >>> [protocol_named(name) for name in ("tcp", "IPv6-ICMP", "ICMPv6", "carrier pigeon")]
    [6, 58, 58, None]
    """
    return _NUMBERS.get(_folded(name))


def protocol_name(number: int) -> str:
    """As alerts show it: IANA's keyword, or the name that analysts know better.

    >>> [protocol_name(number) for number in (6, 58, 112, 253)]
    ['TCP', 'ICMPv6', 'VRRP', 'protocol 253']
    """
    return PROTOCOLS[number][:2][-1] if number in PROTOCOLS else f"protocol {number}"


def flag_names(flags: int) -> str:
    """
    >>> flag_names(0x12), flag_names(0)
    ('SYN+ACK', 'none')
    """
    names = {"SYN": SYN, "FIN": FIN, "RST": RST, "PSH": PSH, "ACK": ACK, "URG": URG}
    return "+".join(name for name, bit in names.items() if flags & bit) or "none"
