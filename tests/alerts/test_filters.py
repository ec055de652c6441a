"""The filters, run by the real tcpdump and tshark on capture files, and the same selection on records."""

import shutil
import subprocess
from ipaddress import ip_address

import numpy as np
import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6, IPv6ExtHdrFragment
from scapy.layers.l2 import Dot1Q, Ether
from scapy.utils import wrpcap

from anomaly.alerts.evidence.selection import selects
from anomaly.core.addresses import format_address
from anomaly.ingest.records import FRAGMENT, join_records
from tests.support import attacks as a
from tests.support.findings import replies
from tests.support.records import merged

SIX = {"src": "2001:db8:1::1", "dst": "2001:db8:2::2"}
PORTLESS = {"src_port": 0, "dst_port": 0}
MACS = {"src": "02:00:00:00:00:01", "dst": "02:00:00:00:00:02"}
EACH = 5


def fragmented_reflection(**ends):
    return merged(a.reflection(marks=FRAGMENT, **ends), a.reflection(**ends), a.fragments(**ends))


ATTACKS = {
    "SYN flood": a.syn_flood,
    "SYN flood in a VLAN": lambda: a.syn_flood(dst="10.9.1.1", vlan=7),
    "SYN flood in two VLANs": lambda: a.syn_flood(dst="10.9.1.2", vlan=2000),
    "IPv6 SYN flood": lambda: a.syn_flood(**SIX),
    "reflection with fragments": lambda: fragmented_reflection(dst="10.9.1.3"),
    "IPv6 reflection with fragments in a VLAN": lambda: fragmented_reflection(**SIX, vlan=7),
    "ICMP flood": lambda: a.attack(dst="10.9.1.4", protocol=1, **PORTLESS),
    "ICMPv6 flood": lambda: a.attack(**SIX, protocol=58, **PORTLESS),
    "GRE flood": lambda: a.attack(dst="10.9.1.5", protocol=47, **PORTLESS),
    "scan": a.host_scan,
    "carpet": a.carpet,
}


def bystanders(rows):
    """Traffic that differs from the attack in one respect."""
    others = [replies(rows)]
    for changes in (
        {"protocol": 6, "tcp_flags": 0x10, "marks": 0},
        {"protocol": 17, "marks": 0, "src_port": 9, "dst_port": 9},
    ):
        others.append(other := rows.take(np.arange(rows.size)))
        for name, value in changes.items():
            getattr(other, name)[:] = value
    return join_records(others)


def packet(rows, k):
    source, target = (format_address(high[k], low[k]) for high, low in (rows[2:4], rows[4:6]))
    protocol, vlan, ports = (
        int(rows.protocol[k]),
        int(rows.vlan[k]),
        (int(rows.src_port[k]), int(rows.dst_port[k])),
    )
    fragment = bool(rows.marks[k] & FRAGMENT)
    later = fragment and ports == (0, 0)
    frame = Ether(**MACS)
    for _ in range((vlan > 0) + (vlan > 1000)):
        frame /= Dot1Q(vlan=vlan)
    if ip_address(source).version == 4:
        frame /= IP(src=source, dst=target, proto=protocol, id=k, flags=int(fragment), frag=100 * later)
    else:
        frame /= IPv6(src=source, dst=target)
        if fragment:
            frame /= IPv6ExtHdrFragment(nh=protocol, id=k, m=1, offset=100 * later)
    if protocol in (6, 17) and not later:
        frame /= TCP(flags=int(rows.tcp_flags[k])) if protocol == 6 else UDP()
        frame.lastlayer().sport, frame.lastlayer().dport = ports
    return frame / {1: ICMP(), 58: ICMPv6EchoRequest()}.get(protocol, bytes(16))


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """A capture with some packets of each attack and its bystanders; by attack, its alert and packets."""
    rng, parts, found = np.random.default_rng(0), [], {}
    for name, make in ATTACKS.items():
        rows = make()
        (alert,) = a.alerts_on(rows, seconds=34)
        sample = rows.take(rng.choice(rows.size, 3 * EACH, replace=False))
        first = sum(part.size for part in parts)
        parts += [sample, bystanders(sample.take(slice(EACH)))]
        found[name] = alert, list(range(first, first + sample.size))
    rows = join_records(parts)
    packets = [packet(rows, k) for k in range(rows.size)]
    flooding = packets[found["reflection with fragments"][1][0]][IP]
    quoted = IP(src=flooding.src, dst=flooding.dst) / UDP(sport=53, dport=4444)
    packets.append(Ether(**MACS) / IP(src=flooding.dst, dst=flooding.src) / ICMP(type=3) / quoted)
    for index, frame in enumerate(packets):
        frame.time = index
    path = tmp_path_factory.mktemp("filters") / "all.pcap"
    wrpcap(str(path), packets)
    return path, rows, found


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


@pytest.mark.parametrize("name", ATTACKS)
def test_tcpdump_selects_the_attack_and_nothing_else(cases, name):
    path, _, found = cases
    alert, expected = found[name]
    command = [tool("tcpdump"), "-ttnqr", path, alert["evidence"]["filters"]["tcpdump"]]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [int(float(line.split()[0])) for line in lines] == expected


def test_wireshark_selects_each_attack_and_nothing_else(cases):
    """tshark is slow to start, so one run counts every filter's packets in each second, which holds one."""
    path, _, found = cases
    filters = ",".join(alert["evidence"]["filters"]["wireshark"] for alert, _ in found.values())
    command = [tool("tshark"), "-nqr", path, "-z", f"io,stat,1,{filters}"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    counts = np.array([line.split("|")[2:-1:2][: len(found)] for line in lines if "<>" in line], int)
    selected = {name: np.flatnonzero(counts[:, column]).tolist() for column, name in enumerate(found)}
    assert selected == {name: expected for name, (_, expected) in found.items()}


@pytest.mark.parametrize("name", ATTACKS)
def test_the_selection_on_records_agrees(cases, name):
    _, rows, found = cases
    alert, expected = found[name]
    assert np.flatnonzero(selects(alert, rows)).tolist() == expected
