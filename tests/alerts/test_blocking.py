"""The rules of an alert, tried by the programs that they are for."""

import pytest

from tests.support import attacks
from tests.support.commands import anomaly, messages_in, write_capture
from tests.support.programs import output_of
from tests.support.records import background, merged


def packets_in(capture, *expression):
    return int(output_of("tcpdump", "--count", "-r", capture, *expression).split()[0])


@pytest.mark.parametrize("make", [attacks.reflection, attacks.udp_flood, attacks.syn_flood, attacks.carpet])
def test_a_rule_catches_the_attack_and_spares_the_victims_web_traffic(make, tmp_path):
    web = {"protocol": 6, "tcp_flags": 0x10, "dst_port": 443, "bytes": 700}
    usual = merged(background(200, rate=40), attacks.attack(0, 200, 20, src="198.51.100.4", **web))
    flood = make(start=150, rate=2000)
    both, alerts = write_capture(tmp_path / "both.pcap", merged(usual, flood)), tmp_path / "a.jsonl"
    anomaly("replay", both, "--alerts", alerts)
    alert = messages_in(alerts)[0]["id"]
    rule = anomaly("block", alerts, alert[:8]).stdout.strip()
    assert packets_in(write_capture(tmp_path / "flood.pcap", flood), rule) >= 0.9 * len(flood.bytes)
    assert packets_in(write_capture(tmp_path / "usual.pcap", usual), rule) == 0
    (tmp_path / "b.nft").write_text(anomaly("block", alerts, alert, "--as", "nftables").stdout)
    output_of("unshare", "-rn", "/usr/sbin/nft", "--check", "-f", tmp_path / "b.nft")
