"""One packet in every wrapping that the dissector knows, built by scapy."""

import struct

from scapy.contrib.erspan import ERSPAN_II, ERSPAN_III, ERSPAN_PlatformSpecific
from scapy.contrib.geneve import GENEVE
from scapy.contrib.mpls import MPLS
from scapy.layers.dot11 import Dot11, RadioTap
from scapy.layers.inet import IP, TCP, UDP, fragment
from scapy.layers.inet6 import (
    IPv6,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    fragment6,
)
from scapy.layers.ipsec import AH
from scapy.layers.l2 import (
    GRE,
    LLC,
    SNAP,
    CookedLinux,
    CookedLinuxV2,
    Dot1AD,
    Dot1AH,
    Dot1Q,
    Dot3,
    Ether,
)
from scapy.layers.ppp import PPP, PPPoE
from scapy.layers.vxlan import VXLAN
from scapy.packet import Raw

MACS = {"src": "02:00:00:00:00:01", "dst": "02:00:00:00:00:02"}  # given, so that scapy resolves nothing
ETHER = Ether(**MACS)
SEGMENT = TCP(sport=40000, dport=443, flags="S")
V4, V6 = IP(src="10.0.0.1", dst="192.0.2.9"), IPv6(src="2001:db8::1", dst="2001:db8:ffff::9")
OUTER = IP(src="172.16.0.1", dst="172.16.0.2")


def nflog(order):
    prefix, payload = struct.pack(order + "HH", 7, 10) + b"in\0\0", struct.pack(order + "HH", 64, 9)
    return lambda ip: b"\2\0\0\0" + prefix + payload + bytes(ip)


def ethertype(ip):
    return 0x0800 if isinstance(ip, IP) else 0x86DD


def ppp(ip):
    return b"\x00\x21" if isinstance(ip, IP) else b"\x00\x57"


def tunnel(*layers):
    def wrap(ip):
        packet = ETHER / OUTER
        for layer in layers:
            packet /= layer
        return packet / ip

    return wrap


# Link type, outermost VLAN, and how an IP packet is wrapped
WRAPPINGS = {
    "ethernet": (1, 0, lambda ip: ETHER / ip),
    "vlan": (1, 7, lambda ip: ETHER / Dot1Q(vlan=7, prio=5) / ip),
    "qinq": (1, 300, lambda ip: ETHER / Dot1AD(vlan=300) / Dot1Q(vlan=7) / ip),
    "backbone": (1, 0, lambda ip: Ether(**MACS, type=0x88E7) / Dot1AH() / ETHER / ip),
    "vn-tag": (1, 0, lambda ip: bytes(12) + struct.pack(">H4xH", 0x8926, ethertype(ip)) + bytes(ip)),
    "snap": (1, 0, lambda ip: Dot3(**MACS) / LLC() / SNAP(code=ethertype(ip)) / ip),
    "mpls": (1, 0, lambda ip: ETHER / MPLS(label=20, s=0) / MPLS(label=21, s=1) / ip),
    "pseudowire": (1, 0, lambda ip: ETHER / MPLS(label=20, s=1) / Raw(bytes(4) + bytes(ETHER / ip))),
    "bare pseudowire": (1, 0, lambda ip: ETHER / MPLS(label=20, s=1) / Raw(bytes(ETHER / ip))),
    "pppoe": (1, 9, lambda ip: ETHER / Dot1Q(vlan=9) / PPPoE() / Raw(ppp(ip) + bytes(ip))),
    "ppp": (9, 0, lambda ip: b"\xff\x03" + ppp(ip) + bytes(ip)),
    "compressed ppp": (9, 0, lambda ip: PPP() / ip),
    "cisco hdlc": (104, 0, lambda ip: struct.pack(">BxH", 0x0F, ethertype(ip)) + bytes(ip)),
    "sll": (113, 0, lambda ip: CookedLinux(proto=ethertype(ip)) / ip),
    "sll2": (276, 0, lambda ip: CookedLinuxV2(proto=ethertype(ip)) / ip),
    "nflog": (239, 0, nflog("<")),
    "big-endian nflog": (239, 0, nflog(">")),
    "raw": (101, 0, lambda ip: ip),
    "null": (0, 0, lambda ip: b"\x1e\0\0\0" + bytes(ip)),
    "loop": (108, 0, lambda ip: b"\0\0\0\2" + bytes(ip)),
    "802.11": (127, 0, lambda ip: RadioTap() / Dot11(type=2) / LLC() / SNAP(code=ethertype(ip)) / ip),
    "gre": (1, 0, tunnel(GRE(chksum_present=1, key_present=1, seqnum_present=1))),
    "gretap": (1, 5, tunnel(GRE(proto=0x6558), ETHER, Dot1Q(vlan=5))),
    "erspan 1": (1, 0, tunnel(GRE(proto=0x88BE), ETHER)),
    "erspan 2": (1, 0, tunnel(GRE(proto=0x88BE, seqnum_present=1), ERSPAN_II(), ETHER)),
    "erspan 3": (1, 0, tunnel(GRE(proto=0x22EB), ERSPAN_III(o=1), ERSPAN_PlatformSpecific(), ETHER)),
    "erspan 3 of ip": (1, 0, tunnel(GRE(proto=0x22EB), ERSPAN_III(ft=2))),
    "vxlan": (1, 0, tunnel(UDP(sport=5, dport=4789), VXLAN(flags=8), ETHER)),
    "vxlan-gpe": (1, 0, tunnel(UDP(sport=5, dport=4790), Raw(b"\x0c\0\0\1\0\0\0\0"))),
    "geneve": (1, 0, tunnel(UDP(sport=5, dport=6081), Raw(b"\2\0\x65\x58" + bytes(12)), ETHER)),
    "geneve of ip": (1, 0, lambda ip: tunnel(UDP(dport=6081), GENEVE(proto=ethertype(ip)))(ip)),
}


def sample_frames():
    """(link type, bytes) of each wrapping, and last of fragments and plain UDP."""
    wrapped = [(link, wrap(ip / SEGMENT)) for link, _, wrap in WRAPPINGS.values() for ip in (V4, V6)]
    datagram = UDP(sport=9, dport=2055) / bytes(40)
    packets = [
        V6 / IPv6ExtHdrHopByHop() / AH(nh=17, payloadlen=4, icv=bytes(12)) / datagram,
        V4 / datagram,
        *fragment(V4 / datagram, 24),
        *fragment6(V6 / IPv6ExtHdrFragment(id=1) / datagram, 72),
    ]
    return [(link, bytes(frame)) for link, frame in wrapped + [(1, ETHER / packet) for packet in packets]]
