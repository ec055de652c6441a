"""Whole networks as flow logs: slow attacks, ordinary life, fixed limits, and attacks with no history."""

import random

import pytest

from anomaly.core.units import parse_time
from tests.support.commands import anomaly, messages_in
from tests.support.findings import latest

HEADER = "start,duration,src_addr,src_port,dst_addr,dst_port,protocol,flags,packets,bytes"
HEADER += ",reverse_packets,reverse_bytes"
DESK, SERVER, STRANGER = "10.0.0.7", "10.0.1.5", "203.0.113.77"
HOUR = 3600


def session(at, src, dst, port, sent, received, seconds=1, protocol="tcp"):
    ends = f"{src},{32768 + hash((at, port)) % 28000},{dst},{port},{protocol}"
    flags = "" if protocol == "udp" else 27 if received else 2
    packets = max(sent // 1200, min(sent // 200, 12), 1)
    counts = f"{packets},{sent},{received and max(received // 1400, 8)},{received}"
    return at, f"{1_700_000_000 + at},{seconds},{ends},{flags},{counts}"


def browsing(hours):
    draw = random.Random(1)
    return [
        session(
            k / 2,
            f"10.0.0.{draw.randrange(1, 30)}",
            f"198.51.100.{draw.randrange(1, 40)}",
            443,
            2000,
            draw.randrange(5000, 90_000),
        )
        for k in range(int(2 * HOUR * hours))
    ]


@pytest.fixture
def alerts_on(tmp_path):
    def replay(rows, profile=""):
        (tmp_path / "f.csv").write_text("\n".join([HEADER, *(row for _, row in sorted(rows))]))
        (tmp_path / "p.toml").write_text(profile)
        anomaly(
            "replay", tmp_path / "f.csv", "--config", tmp_path / "p.toml", "--alerts", tmp_path / "a.jsonl"
        )
        return latest(messages_in(tmp_path / "a.jsonl"))

    return replay


def jittered(period, count):
    draw = random.Random(2)
    return [2 * HOUR + period * (k + draw.uniform(-0.1, 0.1)) for k in range(count)]


SLOW_ATTACKS = {
    "brute-force": [session(at, STRANGER, SERVER, 22, 2400, 3600) for at in jittered(15, 120)],
    "scan": [session(at, DESK, f"10.0.2.{k + 1}", 445, 60, 0) for k, at in enumerate(jittered(10, 200))],
    "bulk-transfer": [session(at, DESK, STRANGER, 443, 3_000_000, 60_000, 20) for at in jittered(200, 30)],
    "beacon": [session(at, DESK, STRANGER, 443, 900, 14_000) for at in jittered(25, 280)],
    "dns-tunnel": [session(at, DESK, SERVER, 53, 280, 300, 0, "udp") for at in jittered(1, 900)],
}


@pytest.mark.parametrize("kind", SLOW_ATTACKS)
def test_a_slow_attack_is_one_alert_of_its_type(alerts_on, kind):
    (alert,) = alerts_on(browsing(4) + SLOW_ATTACKS[kind])
    assert alert["evidence"]["type"] == kind
    assert (STRANGER if kind == "brute-force" else DESK) in alert["summary"]
    assert alert["evidence"]["technique"]


def test_a_botnet_that_guesses_is_nine_alerts_and_hides_no_insider(alerts_on):
    bots = [f"203.0.113.{k}" for k in range(1, 201)]
    guesses = [
        session(at + k, bot, SERVER, 22, 2400, 3600) for k, bot in enumerate(bots) for at in jittered(15, 80)
    ]
    insider = [session(at + 400, DESK, SERVER, 22, 2400, 3600) for at in jittered(15, 60)]
    alerts = {alert["point"]: alert for alert in alerts_on(browsing(3) + guesses + insider)}
    crowd, inside = alerts.pop(f"to {SERVER}"), alerts.pop(f"from {DESK}")
    assert "from 192 more sources" in crowd["summary"]
    assert "blocking" not in crowd["evidence"], "a rule for so many would shut everyone out"
    assert (crowd["severity"], inside["severity"]) == ("medium", "high")
    assert len(alerts) == 8
    assert {alert["address"] for alert in alerts.values()} < set(bots)


def test_a_sweep_says_what_answered(alerts_on):
    (alert,) = alerts_on(
        browsing(4) + SLOW_ATTACKS["scan"] + [session(2.3 * HOUR, DESK, "10.0.2.250", 445, 120, 60)]
    )
    assert "10.0.2.250" in [each["address"] for each in alert["evidence"]["answered"]]


def test_a_download_alerts_only_on_request(alerts_on):
    rows = [*browsing(1), session(1800, DESK, STRANGER, 443, 9_000_000, 3_000_000_000, 60)]
    assert alerts_on(rows) == []
    assert [each["evidence"]["type"] for each in alerts_on(rows, 'alerts.transfers = "all"')] == [
        "bulk-transfer"
    ]


def syn_flood(start, seconds=20):
    return [
        session(start + k / 600, f"198.18.{k % 251}.{k % 241}", SERVER, 80, 60, 0, 0)
        for k in range(600 * seconds)
    ]


def test_a_flood_from_the_first_second_is_named_and_never_learned(alerts_on):
    alerts = alerts_on(browsing(0.5) + syn_flood(0) + syn_flood(1200))
    found = [(each["evidence"]["type"], each["address"]) for each in alerts]
    assert found == [("syn-flood", SERVER)] * 2
    assert alerts[0]["evidence"]["reference"] == "built-in"


def test_a_fixed_limit_holds_each_host_from_the_first_slot(alerts_on):
    rows = [*browsing(0.1), session(0, DESK, STRANGER, 443, 300_000, 90_000_000, 20)]
    limit = '[[limits]]\ncidr = "10.0.0.0/24"\ndirection = "to"\neach = "host"\nabove = "{}Mbit/s"'
    (alert,) = alerts_on(rows, limit.format(30))
    assert (alert["address"], alert["evidence"]["reference"]) == (DESK, "limit")
    assert alerts_on(rows, limit.format(40)) == []


def test_public_addresses_are_found_to_be_ours(tmp_path):
    draw = random.Random(3)
    rows = [
        session(
            k / 20,
            f"192.0.2.{draw.randrange(1, 60)}",
            f"{draw.randrange(11, 99)}.{draw.randrange(200)}.0.1",
            443,
            2000,
            9000,
        )[1]
        for k in range(12_000)
    ]
    (tmp_path / "f.csv").write_text("\n".join([HEADER, *rows]))
    assert "beside private ranges: 192.0.2.0/24. " in anomaly("replay", tmp_path / "f.csv").output


def test_sampled_floods_among_busy_neighbours_alert_at_once_with_no_history(tmp_path):
    def sample(at, k, dst, rest):
        return f"{1_700_000_000 + at:.3f},198.{k % 97}.{k % 89}.1,{dst},{rest},1,1000,1000"

    rows = [sample(k / 90, k, f"10.1.0.{k % 98 + 1}", "6,40000,443,16") for k in range(90 * 40)]
    starts = {"10.1.0.100": 11.2, "10.1.0.101": 16.2, "10.1.0.102": 26.2}
    for victim, start in starts.items():
        rows += [sample(start + k / 100, k, victim, f"17,53,{2000 + k},0") for k in range(250)]
    header = "time,src_addr,dst_addr,protocol,src_port,dst_port,flags,packets,bytes,sampling_rate"
    (tmp_path / "f.csv").write_text("\n".join([header, *sorted(rows)]))
    anomaly("replay", tmp_path / "f.csv", "--alerts", tmp_path / "a.jsonl")
    alerts = latest(messages_in(tmp_path / "a.jsonl"))
    assert [alert["address"] for alert in alerts] == list(starts)
    for alert, start in zip(alerts, starts.values(), strict=True):
        assert parse_time(alert["detected_at"]) / 1e9 - 1_700_000_000 - start < 1
