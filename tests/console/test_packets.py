import io

import numpy as np
import pytest

from anomaly.core.units import SECOND_NS, parse_time
from anomaly.demo.packets import hosts, make_packets, write_pcap
from tests.support.alerts import make_alert
from tests.support.console import client_of, entry_of, make_overview, write_store

START = parse_time("2023-03-10T10:10:00Z")
DOWNLOAD = "/api/v1/alerts/flood/packets.pcapng"


@pytest.fixture
def capture(tmp_path):
    """A packet a second of three kinds, from 10 s before the alert's 30 s until 10 s after."""
    times = START + np.arange(-10, 40) * SECOND_NS
    kinds = [("192.0.2.10", 53), ("192.0.2.10", 123), ("192.0.2.11", 53)]
    common = {"src": hosts("198.51.100.7"), "protocol": 17, "dst_port": 4444, "payload_bytes": 40}
    path = tmp_path.resolve() / "edge.pcap"
    write_pcap(path, [make_packets(times, dst=hosts(dst), src_port=port, **common) for dst, port in kinds])
    return path


@pytest.fixture
def replayed(tmp_path, capture):
    overview = make_overview(captures=[str(capture)])
    return client_of(write_store(tmp_path / "a.db", [make_alert(id="flood", status="closed")], overview))


def test_the_download_is_just_the_incident(replayed):
    from scapy.layers.inet import IP
    from scapy.utils import rdpcap

    packets = rdpcap(io.BytesIO(replayed.get(DOWNLOAD).content))
    assert [int(packet.time) - START // SECOND_NS for packet in packets] == list(range(30))
    assert {(packet[IP].dst, packet.sport) for packet in packets} == {("192.0.2.10", 53)}


def test_a_few_packets_are_dissected(replayed):
    assert entry_of(replayed, "flood")["has_packets"]
    packets = replayed.get("/api/v1/alerts/flood/packets").json()
    assert [packet["time"][11:] for packet in packets] == ["10:10:00Z", "10:10:01Z", "10:10:02Z"]
    assert "192.0.2.10" in packets[0]["layers"]
    assert replayed.get("/alerts/flood/packets").text.count("<pre>") == 3


def test_an_alert_reaches_only_the_captures_of_its_own_replay(replayed, tmp_path, capture):
    write_store(tmp_path / "a.db", [make_alert(id="other")], make_overview(inputs=[]))
    assert not entry_of(replayed, "other")["has_packets"]
    answer = replayed.get("/api/v1/alerts/other/packets.pcapng", params={"path": str(capture)})
    assert answer.status_code == 404


def test_a_capture_that_has_gone_or_become_something_else_is_not_served(replayed, capture):
    moved = capture.rename(capture.with_name("moved.pcap"))
    assert "no longer there" in replayed.get("/alerts/flood/packets").text
    capture.symlink_to(moved)
    assert replayed.get(DOWNLOAD).status_code == 404
    capture.unlink()
    capture.write_text("private notes\n")
    answer = replayed.get(DOWNLOAD)
    assert answer.is_client_error and "private notes" not in answer.text
