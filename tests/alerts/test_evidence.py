"""Who and what: shares of the excess, the likely type, severity and the words."""

import numpy as np
import pytest

from anomaly.alerts.incidents.excess import MAX_ROWS, Excess
from anomaly.rates.points.metrics import PACKETS
from anomaly.rates.samples.records import SAMPLE_RECORD
from tests.support import attacks as a
from tests.support.attacks import VICTIM, alerts_on
from tests.support.findings import hosts, replies
from tests.support.records import merged

DEVICE, OUTSIDER = "192.168.1.195", "203.0.113.66"
DATA = {"protocol": 6, "tcp_flags": 0x18}
PORTLESS = {"src_port": 0, "dst_port": 0}
COUNTS_ONLY = PORTLESS | {"protocol": 0, "bytes": 0, "packets": 0, "flows": 1}


def sessions(**changes):
    """Short connections: a SYN for every five other packets."""
    return merged(a.syn_flood(rate=40, **changes), a.attack(rate=200, **DATA, **changes))


TYPES = [
    (a.syn_flood, "syn-flood", "SYN flood", "T1499.001"),
    (a.reflection, "reflection", "DNS reflection", "T1498.002"),
    (lambda: a.reflection(11211), "reflection", "Memcached reflection", "T1498.002"),
    (lambda: merged(a.reflection(rate=200), a.fragments()), "reflection", "DNS reflection", "T1498.002"),
    (lambda: a.attack(protocol=6, tcp_flags=0x12), "reflection", "SYN-ACK reflection", "T1498.002"),
    (a.udp_flood, "udp-flood", "UDP flood", "T1498.001"),
    (lambda: a.attack(src=OUTSIDER, dst_port=range(1, 65536)), "udp-flood", "UDP flood", "T1498.001"),
    (lambda: a.attack(protocol=1, **PORTLESS), "icmp-flood", "ICMP flood", "T1498.001"),
    (lambda: a.attack(protocol=47, **PORTLESS), "flood", "GRE flood", "T1498.001"),
    (lambda: a.attack(protocol=6, tcp_flags=0x10, bytes=60), "tcp-flood", "ACK flood", "T1499.001"),
    (a.fragments, "fragment-flood", "Fragment flood", "T1498.001"),
    (sessions, "connection-flood", "Connection flood", "T1499.002"),
    (lambda: a.attack(src=OUTSIDER, **COUNTS_ONLY), "connection-flood", "Connection flood", "T1499.002"),
    (lambda: sessions(src=OUTSIDER, dst_port=22), "brute-force", "SSH brute force", "T1110"),
    (a.host_scan, "scan", "Host scan", "T1595"),
    (lambda: a.host_scan(src=DEVICE), "scan", "Host scan", "T1046"),
    (lambda: a.host_scan(**COUNTS_ONLY, tcp_flags=0, syns=0), "scan", "Host scan", "T1595"),
    (
        lambda: a.attack(src=OUTSIDER, dst=hosts("10.7.0.0", 999), protocol=1, **PORTLESS),
        "scan",
        "Ping sweep",
        "T1595",
    ),
    (lambda: a.syn_flood(src=OUTSIDER, dst_port=range(1, 65536)), "scan", "Port scan", "T1595"),
    (lambda: a.attack(src=OUTSIDER, bytes=1500, **DATA), "bulk-transfer", "Bulk transfer", None),
    (
        lambda: a.attack(src=DEVICE, dst=OUTSIDER, bytes=1500, **DATA),
        "bulk-transfer",
        "Bulk transfer",
        "T1048",
    ),
    # Honest traffic that must not be called an attack: a download served, a call, and a busy resolver.
    (lambda: replies(a.attack(src=OUTSIDER, bytes=1500, **DATA)), "bulk-transfer", "Bulk transfer", None),
    (
        lambda: a.attack(src=DEVICE, dst=OUTSIDER, rate=50, src_port=5004, dst_port=5004),
        "unknown",
        "Surge",
        None,
    ),
    (lambda: replies(a.attack(dst_port=53, bytes=300)), "unknown", "Surge", None),
]


@pytest.mark.parametrize(("traffic", "slug", "label", "technique"), TYPES)
def test_likely_type(traffic, slug, label, technique):
    (alert,) = alerts_on(traffic(), seconds=36)
    evidence = alert["evidence"]
    assert (evidence["type"], evidence["label"]) == (slug, label)
    assert (evidence["technique"] or {}).get("id") == technique
    assert alert["summary"].startswith(label)


def test_shares_are_of_the_excess_and_not_of_the_traffic():
    customer = a.attack(start=0, seconds=40, rate=1000, src="198.51.100.1", dst_port=443, **DATA)
    (alert,) = alerts_on(customer, a.udp_flood(src=OUTSIDER, rate=1000), seconds=40)
    evidence = alert["evidence"]
    for name, value in (("sources", OUTSIDER), ("destination_ports", "7777"), ("protocols", "UDP")):
        assert evidence[name][0] == {"value": value, "share": pytest.approx(1, abs=0.1)}
    assert (alert["observed"], alert["expected"], alert["unit"]) == (2000, 1000, "packets/s")
    selection = evidence["selection"]
    assert (selection["sources"], selection["destinations"]) == ([OUTSIDER], [VICTIM])
    assert selection["any_of"][0]["destination_ports"] == [7777]


def test_spoofed_sources_are_said_to_be_so_and_not_listed():
    (alert,) = alerts_on(a.syn_flood())
    assert alert["summary"] == (
        "SYN flood against 10.9.9.9 (port 80) from very many sources, probably spoofed: "
        "600 SYNs/s, where there is usually next to none. Back to normal after 10 s."
    )
    assert (alert["evidence"]["sources"], alert["evidence"]["scattered"]) == ([], ["sources", "source_ports"])
    assert alert["evidence"]["tcp_flags"] == [{"value": "SYN", "share": 1.0}]


def test_a_mixed_attack_names_its_parts_and_is_measured_in_bits():
    noise = a.attack(rate=900, protocol=6, tcp_flags=0x10, bytes=60)
    (alert,) = alerts_on(a.reflection(rate=300), a.fragments(rate=400), noise)
    assert alert["summary"].startswith(f"DNS reflection mixed with TCP and fragments against {VICTIM}")
    assert (alert["observed"], alert["unit"]) == (8 * (700 * 1400 + 900 * 60), "bit/s")


def test_an_infected_device_is_named_with_its_target():
    (alert,) = alerts_on(a.syn_flood(src=DEVICE, dst=OUTSIDER))
    assert alert["summary"].startswith(f"SYN flood from {DEVICE} against {OUTSIDER} (port 80)")
    assert alert["evidence"]["advice"].startswith(f"{DEVICE} is one of your hosts")


def test_carpet_bombing_is_called_so():
    (alert,) = alerts_on(a.carpet())
    assert alert["summary"].startswith("Carpet bombing of 10.8.8.0/24 (port 7777) by UDP flood")


def test_flows_without_ports_or_sizes_list_only_addresses():
    (alert,) = alerts_on(a.attack(src=OUTSIDER, **COUNTS_ONLY))
    evidence = alert["evidence"]
    assert evidence["sources"] == [{"value": OUTSIDER, "share": 1.0}]
    assert not any(evidence[name] for name in ("source_ports", "destination_ports", "protocols", "tcp_flags"))
    assert evidence["filters"]["tcpdump"] == f"src host {OUTSIDER} and dst host {VICTIM}"


@pytest.mark.parametrize(
    ("traffic", "severity"),
    [
        (lambda: a.attack(src=OUTSIDER, bytes=1500, **DATA), "medium"),
        (a.syn_flood, "high"),
        (lambda: a.syn_flood(rate=12_000, seconds=2), "critical"),
    ],
)
def test_severity(traffic, severity):
    assert [alert["severity"] for alert in alerts_on(traffic(), seconds=33)] == [severity]


def test_thinning_keeps_the_shares():
    rng, excess = np.random.default_rng(0), Excess.none()
    for _ in range(200):
        rows = np.zeros(100, SAMPLE_RECORD)
        rows["packets"], rows["dst_port"] = 1, rng.choice([80, 443], 100, p=[0.3, 0.7])
        excess = excess.followed_by(Excess.between(rows, rows[:0], np.full(5, 100.0), np.zeros(5)))
    assert len(excess.rows) <= MAX_ROWS
    assert excess.totals[PACKETS] == pytest.approx(20_000, rel=0.02)
    assert excess.share(excess.rows["dst_port"] == 80, PACKETS) == pytest.approx(0.3, abs=0.05)
