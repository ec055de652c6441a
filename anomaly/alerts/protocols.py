"""Numbers on the wire, and what people call them."""

ICMP, TCP, UDP, ICMPV6 = 1, 6, 17, 58
FIN, SYN, RST, PSH, ACK, URG = (1 << bit for bit in range(6))
FIRST_UNPRIVILEGED_PORT = 1024

_PROTOCOLS = {
    ICMP: "ICMP",
    2: "IGMP",
    4: "IP-in-IP",
    TCP: "TCP",
    UDP: "UDP",
    47: "GRE",
    50: "ESP",
    51: "AH",
    ICMPV6: "ICMPv6",
    89: "OSPF",
    132: "SCTP",
}
_FLAGS = (("SYN", SYN), ("FIN", FIN), ("RST", RST), ("PSH", PSH), ("ACK", ACK), ("URG", URG))

# UDP services whose answers are much larger than the questions, by the port that they answer from.
AMPLIFIERS = {
    17: "QOTD",
    19: "CharGen",
    53: "DNS",
    69: "TFTP",
    111: "Portmap",
    123: "NTP",
    137: "NetBIOS",
    161: "SNMP",
    389: "CLDAP",
    427: "SLP",
    520: "RIP",
    1194: "OpenVPN",
    1434: "MS SQL",
    1900: "SSDP",
    3283: "ARMS",
    3389: "RDP",
    3702: "WS-Discovery",
    5353: "mDNS",
    5683: "CoAP",
    10001: "Ubiquiti",
    11211: "Memcached",
    27015: "Steam",
    32414: "Plex",
    37810: "DHDiscover",
}

LOGIN_SERVICES = {21: "FTP", 22: "SSH", 23: "Telnet", 2323: "Telnet", 3389: "RDP", 5900: "VNC"}


def protocol_name(number: int) -> str:
    return _PROTOCOLS.get(number, f"protocol {number}")


def flag_names(flags: int) -> str:
    """
    >>> flag_names(0x12), flag_names(0)
    ('SYN+ACK', 'none')
    """
    return "+".join(name for name, bit in _FLAGS if flags & bit) or "none"
