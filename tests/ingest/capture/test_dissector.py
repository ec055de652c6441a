import json
from decimal import Decimal

import numpy as np
import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, fragment
from scapy.layers.inet6 import (
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    IPv6ExtHdrRouting,
)
from scapy.layers.ipsec import AH
from scapy.layers.l2 import (
    ARP,
    GRE,
)
from scapy.layers.sctp import SCTP
from scapy.layers.vxlan import VXLAN
from scapy.packet import Raw
from scapy.utils import rdpcap

from anomaly.ingest.capture.dissector import dissect_headers
from anomaly.ingest.capture.network import MAX_TUNNELS
from anomaly.ingest.records import FRAGMENT, RECORD
from tests.support.captures import address_pairs, pcap, read_bytes, read_paths
from tests.support.frames import ETHER, MACS, OUTER, SEGMENT, V4, V6, WRAPPINGS

NOBODY = ("::", "::")


def only_record(frame, link=1, **options):
    records, _ = read_bytes(pcap([frame], link, **options))
    assert records.size == 1
    return {"hosts": address_pairs(records)[0]} | {
        name: int(column[0]) for name, column in records._asdict().items()
    }


@pytest.mark.parametrize("ip", [V4, V6], ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("name", WRAPPINGS)
def test_the_inner_packet_is_found(name, ip):
    link, vlan, wrap = WRAPPINGS[name]
    frame = bytes(wrap(ip / SEGMENT))
    record = only_record(frame, link)
    assert record["hosts"] == (ip.src, ip.dst)
    fields = ("src_port", "dst_port", "protocol", "tcp_flags", "syns", "vlan", "bytes")
    assert [record[field] for field in fields] == [40000, 443, 6, 2, 1, vlan, len(frame)]


@pytest.mark.parametrize("name", WRAPPINGS)
def test_a_cut_frame_never_borrows_the_bytes_that_follow_it(name):
    link, _, wrap = WRAPPINGS[name]
    frame = np.frombuffer(bytes(wrap(V6 / SEGMENT)), np.uint8)
    lengths = np.arange(len(frame))
    inverted = np.where(lengths < lengths[:, None], frame, ~frame)
    followed_by_rest = dissect_headers(frame, 0 * lengths, lengths, link)
    followed_by_noise = dissect_headers(inverted.ravel(), lengths * len(frame), lengths, link)
    np.testing.assert_array_equal(followed_by_rest, followed_by_noise)


@pytest.mark.parametrize(
    ("packet", "expected"),
    [
        (V4 / TCP(sport=1, dport=2, flags="SA"), {"tcp_flags": 0x12, "syns": 0}),
        (V4 / TCP(flags="SEC"), {"tcp_flags": 0xC2, "syns": 1}),
        (V4 / UDP(sport=1, dport=2) / (b"\2" * 20), {"src_port": 1, "dst_port": 2, "tcp_flags": 0}),
        (V4 / SCTP(sport=1, dport=2), {"protocol": 132, "dst_port": 2}),
        (V4 / ICMP(), {"protocol": 1, "src_port": 0, "dst_port": 0, "flows": 1}),
        (V4 / ICMP(type=3) / OUTER / UDP(), {"hosts": (V4.src, V4.dst), "protocol": 1}),
        (IP(src=V4.src, options=[IPOption_NOP()] * 8) / SEGMENT, {"dst_port": 443}),
        (IP(src=V4.src, len=0) / SEGMENT, {"dst_port": 443, "syns": 1}),
        (IP(src=V4.src, len=20, proto=6) / Raw(b"\2" * 26), {"dst_port": 0, "syns": 0}),
        (V6 / IPv6ExtHdrHopByHop() / IPv6ExtHdrRouting() / IPv6ExtHdrDestOpt() / SEGMENT, {"dst_port": 443}),
        (V6 / AH(nh=6, payloadlen=4, icv=bytes(12)) / SEGMENT, {"protocol": 6, "dst_port": 443}),
        (V6 / IPv6ExtHdrFragment(m=1) / SEGMENT, {"dst_port": 443, "marks": FRAGMENT, "flows": 1}),
        (
            V6 / IPv6ExtHdrFragment(offset=5) / SEGMENT,
            {"protocol": 6, "dst_port": 0, "syns": 0, "marks": FRAGMENT, "flows": 0},
        ),
        (V4 / UDP(dport=4789) / (b"\xff" * 90), {"hosts": (V4.src, V4.dst), "dst_port": 4789}),
        (V4 / UDP(sport=4789, dport=9) / VXLAN(flags=8) / ETHER / OUTER, {"hosts": (V4.src, V4.dst)}),
        (V4 / GRE(proto=0x1234) / OUTER, {"hosts": (V4.src, V4.dst), "protocol": 47}),
        (ARP(hwsrc=MACS["src"], psrc="10.0.0.1"), {"hosts": NOBODY, "packets": 1, "bytes": 42, "flows": 0}),
        (IP(src=V4.src, ihl=4) / SEGMENT, {"hosts": NOBODY}),
    ],
    ids=lambda value: (
        None if isinstance(value, dict) else "/".join(layer.__name__ for layer in value.layers())
    ),
)
def test_fields(packet, expected):
    record = only_record(ETHER / packet)
    assert {name: record[name] for name in expected} == expected


def test_only_the_first_fragment_has_ports_or_begins_a_flow():
    pieces = fragment(V4 / UDP(sport=53, dport=9) / (b"\1" * 3000), 1400)
    records, _ = read_bytes(pcap([ETHER / piece for piece in pieces]))
    assert records.src_port.tolist() == [53, 0, 0]
    assert records.flows.tolist() == [1, 0, 0]
    assert records.marks.tolist() == [FRAGMENT] * 3
    assert records.protocol.tolist() == [17] * 3


def test_tunnels_are_opened_to_a_limit():
    packet = IP(src="10.0.0.0", dst="10.1.1.1")
    for depth in range(1, 20):
        packet /= GRE() / IP(src=f"10.0.0.{depth}", dst="10.1.1.1")
    assert only_record(packet, 101)["hosts"][0] == f"10.0.0.{MAX_TUNNELS}"


def test_a_tunnel_cut_by_the_snap_length_gives_its_outer_header():
    frame = WRAPPINGS["vxlan"][2](V4 / SEGMENT)
    record = only_record(frame, snap_length=70)
    assert (record["hosts"], record["bytes"]) == ((OUTER.src, OUTER.dst), len(frame))


def test_an_unknown_link_type_is_counted_and_named():
    records, tally = read_bytes(pcap([b"private format"] * 3, link=150))
    assert address_pairs(records) == [NOBODY] * 3
    assert tally.skipped == {"addresses in an unknown link type": 3}
    assert "link type 150 is unknown" in tally.warnings[0]


def test_header_ranges_are_clipped_and_columns_keep_the_contract():
    data = np.frombuffer(bytes(V4 / SEGMENT), np.uint8)
    records = dissect_headers(data, np.array([0, 1 << 40, 0]), np.array([1 << 40, 40, -1]), 101)
    assert address_pairs(records) == [(V4.src, V4.dst), NOBODY, NOBODY]
    for name, column in records._asdict().items():
        assert column.dtype == RECORD[name]
        assert column.flags.c_contiguous and column.flags.writeable and column.flags.aligned


def real_captures(shared):
    files = json.loads((shared / "formats/expected.json").read_text())["files"]
    return {shared / "formats" / name: facts for name, facts in files.items() if name.startswith("capture/")}


def test_totals_of_real_captures(shared):
    for path, facts in real_captures(shared).items():
        records, (tally,) = read_paths(path)
        assert facts["inspect"].items() <= tally.as_json().items(), path.name
        times = [int(Decimal(facts[end]) * 10**9) for end in ("first_ts", "last_ts")]
        assert [tally.first_ns, tally.last_ns] == times, path.name
        assert sum(pair != NOBODY for pair in address_pairs(records)) == facts["ip_packets"], path.name
        assert not tally.skipped, path.name


def scapys_view(packet):
    """Addresses, ports and flags of the innermost packet that is not quoted by ICMP."""
    headers = [layer for layer in packet.iterpayloads() if type(layer) in (IP, IPv6)]
    if not headers:
        return (*NOBODY, 0, 0, 0)
    ip = headers[-1]
    segment = next((layer for layer in ip.iterpayloads() if type(layer) in (TCP, UDP)), None)
    ports = (segment.sport, segment.dport) if segment else (0, 0)
    return ip.src, ip.dst, *ports, int(segment.flags) & 0xFF if type(segment) is TCP else 0


def test_real_captures_agree_with_scapy(shared):
    beyond_scapy = {"bigtcp-ipv6.pcap", "nflog.pcap", "multi-section-mixed-endian.pcapng"}
    for path in real_captures(shared):
        if path.name not in beyond_scapy:
            records, _ = read_paths(path)
            columns = (records.src_port.tolist(), records.dst_port.tolist(), records.tcp_flags.tolist())
            ours = [(*pair, *rest) for pair, *rest in zip(address_pairs(records), *columns, strict=True)]
            assert ours == [scapys_view(packet) for packet in rdpcap(str(path))], path.name
