import io

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import GRE
from scapy.utils import rdpcap

from anomaly.core.errors import AnomalyError
from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.extract import describe_packets, extract_pcapng
from tests.support.captures import EPOCH, pcap, read_bytes, write_udp

START_NS = EPOCH * SECOND_NS
END_NS = START_NS + 1000 * SECOND_NS
HOSTS = IP(src="10.0.0.1", dst="10.0.0.2")


def from_port_7(records):
    return records.src_port == 7


def test_matching_packets_keep_their_bytes_and_times(tmp_path):
    wanted = bytes(HOSTS / GRE() / HOSTS / UDP(sport=7) / b"odd")
    (tmp_path / "a").write_bytes(pcap([wanted, HOSTS / UDP(sport=8), wanted, wanted, wanted], link=101))
    data = b"".join(
        extract_pcapng([tmp_path], START_NS + SECOND_NS, START_NS + 4 * SECOND_NS + 7000, from_port_7)
    )
    packets = rdpcap(io.BytesIO(data))
    assert [bytes(packet) for packet in packets] == [wanted] * 2
    assert [packet.time * SECOND_NS - START_NS for packet in packets] == [2_000_007_000, 3_000_007_000]


def test_files_of_different_link_types_come_in_time_order(tmp_path):
    write_udp(tmp_path / "a", [50, 60, 5000], port=7)
    (tmp_path / "b").write_bytes(pcap([HOSTS / UDP(sport=7) / bytes(500)], link=101, snap_length=40))
    records, tally = read_bytes(b"".join(extract_pcapng([tmp_path], START_NS, END_NS, from_port_7)))
    assert records.bytes.tolist() == [528, 60, 60]
    assert (records.src_port.tolist(), tally.warnings) == ([7] * 3, [])


def test_no_match_is_a_valid_empty_capture(tmp_path):
    data = b"".join(extract_pcapng([write_udp(tmp_path / "a", [1])], START_NS, END_NS, from_port_7))
    assert read_bytes(data)[1].warnings == ["the capture holds no packets"]


def test_a_missing_file_fails_before_anything_is_streamed(tmp_path):
    with pytest.raises(AnomalyError, match="gone: the capture is no longer there"):
        extract_pcapng([tmp_path / "gone"], START_NS, END_NS, from_port_7)


def test_descriptions_are_few_and_harmless_to_a_terminal(tmp_path):
    (tmp_path / "a").write_bytes(pcap([HOSTS / UDP(sport=7, dport=40000) / b"\x1b[2J"] * 9, link=101))
    first, _ = describe_packets([tmp_path / "a"], START_NS, END_NS, from_port_7, count=2)
    assert (first.time_ns, first.wire_length) == (START_NS + 7000, 32)
    assert "10.0.0.2:40000" in first.summary
    assert "\\x1b[2J" in first.layers
    assert "\x1b" not in first.layers
