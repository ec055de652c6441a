from ipaddress import ip_address, ip_network

import numpy as np
import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.utils import rdpcap

from anomaly.core import protocols
from anomaly.core.addresses import format_address, pack_network
from anomaly.core.units import SECOND_NS
from anomaly.demo.packets import hosts, make_packets, write_pcap
from anomaly.demo.traffic import START_NS, write_capture
from tests.support.captures import read_paths


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "capture.pcap"
    attacks = write_capture(path)
    records, (tally,) = read_paths(path)
    assert not tally.warnings
    return path, attacks, records


def test_the_capture_is_the_same_each_time(demo, tmp_path):
    path, attacks, _ = demo
    assert write_capture(tmp_path / "again.pcap") == attacks
    assert (tmp_path / "again.pcap").read_bytes() == path.read_bytes()


def test_each_attack_is_where_it_is_said_to_be_after_a_clean_start(demo):
    _, attacks, records = demo
    assert (np.diff(records.start_ns) >= 0).all()
    assert len(attacks) == 5
    for attack in attacks[1:]:  # the first is too slow to show in a rate
        _, network, _, mask = pack_network(attack.victim)
        times = records.start_ns[records.dst_low & np.uint64(mask) == network]
        per_second = np.bincount((times - START_NS) // SECOND_NS)
        start, end = ((time_ns - START_NS) // SECOND_NS for time_ns in (attack.start_ns, attack.end_ns))
        assert start >= 600
        assert per_second[start:end].min() > 5 * per_second[:start].mean()


def test_no_address_belongs_to_anyone(demo):
    _, _, records = demo
    reserved = [
        "10.0.0.0/8",
        "192.0.2.0/24",
        "198.18.0.0/15",
        "198.51.100.0/24",
        "203.0.113.0/24",
        "2001:db8::/32",
    ]
    networks = [ip_network(network) for network in reserved]
    for high, low in [(records.src_high, records.src_low), (records.dst_high, records.dst_low)]:
        for block in set(zip(high.tolist(), (low >> 8 << 8).tolist(), strict=True)):
            assert any(ip_address(format_address(*block)) in network for network in networks)
    assert 0.01 < (records.src_high != 0).mean() < 0.2


@pytest.mark.parametrize(
    ("source", "network", "protocol", "transport"),
    [
        ("10.0.0.1", IP, protocols.TCP, TCP),
        ("10.0.0.1", IP, protocols.UDP, UDP),
        ("10.0.0.1", IP, protocols.ICMP, ICMP),
        ("2001:db8::1", IPv6, protocols.TCP, TCP),
        ("2001:db8::1", IPv6, protocols.UDP, UDP),
    ],
)
def test_scapy_works_out_the_same_lengths_and_checksums(tmp_path, source, network, protocol, transport):
    sizes = [20, 21, 54, 1001]
    fields = {"src": hosts(source), "dst": hosts(source, 300), "src_port": 8 << 8, "dst_port": 50000}
    built = make_packets(range(4), **fields, protocol=protocol, payload=b"\xfe" * 54, payload_bytes=sizes)
    write_pcap(tmp_path / "a.pcap", [built], snap_length=2000)
    for frame, size in zip(rdpcap(str(tmp_path / "a.pcap")), sizes, strict=True):
        assert frame[network].dst == str(ip_address(source) + 300)
        assert bytes(frame[transport].payload) == (b"\xfe" * 54).ljust(size, b"\0")[:size]
        written = bytes(frame)
        for layer in (frame[network], frame[transport]):
            for field in {"chksum", "len", "plen"} & set(layer.fields):
                delattr(layer, field)
        assert bytes(frame) == written
