"""One attack is one alert, on its most specific cause."""

import numpy as np
import pytest

from anomaly.detect.alarms.record import PATTERN
from anomaly.rates.points.point import Role
from tests.support import attacks as a
from tests.support.attacks import VICTIM, alerts_on, messages_on, points_of
from tests.support.findings import alarm, findings_of, hosts, ipv4, latest, replies, series_findings, track
from tests.support.records import EPOCH, background, merged

NEIGHBOUR, DEVICE, OUTSIDER = "10.9.9.10", "192.168.1.195", "203.0.113.66"


def with_replies(rows, **columns):
    return merged(rows, replies(rows, **columns))


def in_site(rows):
    return rows.dst_low >> np.uint64(16) & np.uint64(0xFFFF) == ipv4(VICTIM) >> 16


CASES = {
    "spoofed flood": (lambda: [a.syn_flood()], [f"to {VICTIM}"]),
    "the victim answers": (lambda: [a.answered_syn_flood()], [f"to {VICTIM}"]),
    "reflectors alarm too": (lambda: [a.reflection()], [f"to {VICTIM}"]),
    "reflectors in one prefix": (lambda: [a.reflection(src=hosts("198.18.0.1", 12))], [f"to {VICTIM}"]),
    "one attacker": (lambda: [a.answered_syn_flood(src=OUTSIDER)], [f"to {VICTIM}"]),
    "replies as large as the flood": (
        lambda: [with_replies(a.attack(src=OUTSIDER, protocol=1, src_port=0, dst_port=0))],
        [f"to {VICTIM}"],
    ),
    "replies larger than the requests": (
        lambda: [with_replies(a.syn_flood(src=hosts("198.18.0.1", 12, 999)), bytes=1500, tcp_flags=0x10)],
        [f"to {VICTIM}"],
    ),
    "IPv6": (lambda: [a.answered_syn_flood(src="2001:db8:1::1", dst="2001:db8:2::2")], ["to 2001:db8:2::2"]),
    "a second vector joins later": (
        lambda: [a.syn_flood(seconds=25), a.reflection(start=42)],
        [f"to {VICTIM}"],
    ),
    "scanner": (lambda: [with_replies(a.host_scan(), tcp_flags=0x14)], [f"from {OUTSIDER}"]),
    "port scanner": (lambda: [a.syn_flood(src=OUTSIDER, dst_port=range(1, 9000))], [f"from {OUTSIDER}"]),
    "carpet of quiet hosts": (lambda: [a.carpet()], ["to 10.8.8.0/24"]),
    "carpet of loud hosts": (lambda: [a.carpet(count=15)], ["to 10.8.8.0/24"]),
    "carpet from one source": (lambda: [a.carpet(count=15, src=OUTSIDER)], ["to 10.8.8.0/24"]),
    "carpet over four prefixes": (lambda: [a.carpet("10.8.8.0", 1024)], None),
    "infected device": (lambda: [a.answered_syn_flood(src=DEVICE, dst=OUTSIDER)], [f"from {DEVICE}"]),
    "inside attacks inside": (lambda: [a.udp_flood(src=DEVICE)], [f"to {VICTIM}"]),
    "two victims in one prefix": (
        lambda: [a.syn_flood(), a.syn_flood(dst=NEIGHBOUR, seed=1)],
        [f"to {NEIGHBOUR}", f"to {VICTIM}"],
    ),
    "five victims in one prefix": (
        lambda: [a.syn_flood(dst=f"10.9.9.{host}", rate=200, seed=host) for host in range(1, 6)],
        [f"to 10.9.9.{host}" for host in range(1, 6)],
    ),
    "nine victims far apart": (
        lambda: [a.syn_flood(dst=hosts("10.1.1.1", 9, 65536))],
        [f"to 10.{site}.1.1" for site in range(1, 10)],
    ),
    "two victims of one attacker": (
        lambda: [a.udp_flood(src=OUTSIDER), a.udp_flood(src=OUTSIDER, dst=NEIGHBOUR)],
        [f"to {NEIGHBOUR}", f"to {VICTIM}"],
    ),
    "two victims of the same reflectors": (
        lambda: [a.reflection(), a.reflection(dst=NEIGHBOUR, start=33)],
        [f"to {NEIGHBOUR}", f"to {VICTIM}"],
    ),
    "a small victim beside a large one": (
        lambda: [a.udp_flood(rate=2000), a.syn_flood(dst=NEIGHBOUR, rate=60, start=34, seconds=4)],
        [f"to {NEIGHBOUR}", f"to {VICTIM}"],
    ),
    "a server is flooded just after a client's download": (
        lambda: [a.attack(src=VICTIM, dst=DEVICE, seconds=3, rate=200, bytes=1500), a.reflection(start=35)],
        [f"to {VICTIM}", f"to {DEVICE}"],
    ),
    "a victim under a carpet": (
        lambda: [a.carpet(seconds=30), a.syn_flood(dst="10.8.8.77", start=45)],
        ["to 10.8.8.0/24", "to 10.8.8.77"],
    ),
    "a carpet over a victim": (
        lambda: [a.syn_flood(dst="10.8.8.77", seconds=30, rate=1500), a.carpet(count=15, start=45)],
        ["to 10.8.8.0/24", "to 10.8.8.77"],
    ),
}


@pytest.mark.parametrize("window", [1, 8])
@pytest.mark.parametrize("case", CASES)
def test_each_attack_is_one_alert_on_its_cause(case, window):
    parts, points = CASES[case]
    alerts = alerts_on(*parts(), window=window)
    if points:
        assert points_of(alerts) == points
    else:
        assert [alert["evidence"]["selection"]["destinations"] for alert in alerts] == [["10.8.8.0/22"]]
    assert {alert["close_reason"] for alert in alerts} == {"recovered"}


def test_what_moved_with_the_victim_is_listed_as_related():
    (alert,) = alerts_on(a.answered_syn_flood())
    related = {entry["point"] for entry in alert["evidence"]["related"]}
    assert related >= {"total", "to 10.9.9.0/24", f"from {VICTIM}", f"to {VICTIM}"}


def test_a_named_point_that_holds_the_victim_is_named_in_the_victims_alert():
    (alert,) = alerts_on(a.syn_flood(), named={"dmz": in_site})
    assert alert["point"] == f"to {VICTIM}"
    assert "Also seen on dmz." in alert["summary"]


def test_a_named_point_with_a_diffuse_excess_has_the_alert_rather_than_the_total():
    crowd = a.udp_flood(dst=hosts("10.9.0.0", 65536))
    assert points_of(alerts_on(crowd, named={"dmz": in_site}, blind=lambda point: point.automatic)) == ["dmz"]


def test_an_alert_on_the_total_names_the_host_behind_it():
    (alert,) = alerts_on(a.answered_syn_flood(), blind=lambda point: point.automatic)
    assert alert["point"] == "total"
    assert alert["summary"].startswith(f"SYN flood against {VICTIM}")
    assert alert["evidence"]["selection"]["destinations"] == [VICTIM]


def test_an_alert_on_the_total_moves_to_the_victim_when_that_alarms():
    findings = findings_of(background(90), a.syn_flood(seconds=30), seconds=90)
    messages = track([f for f in findings if not f.point.automatic or f.slot >= EPOCH + 45], 90)
    assert len(latest(messages)) == 1
    assert (messages[0]["point"], messages[-1]["point"]) == ("total", f"to {VICTIM}")


@pytest.mark.parametrize("hosts_watched", [True, False])
def test_an_alert_on_the_total_does_not_swallow_a_later_attack(hosts_watched):
    crowd = a.udp_flood(dst=a.ANYONE, seconds=40, rate=300, seed=5)
    blind = lambda point: point.automatic and not hosts_watched  # noqa: E731
    first, second = alerts_on(crowd, a.syn_flood(start=50, rate=2000), blind=blind)
    assert (first["point"], first["start"][-3:-1]) == ("total", "50")
    assert second["summary"].startswith(f"SYN flood against {VICTIM}")
    assert second["start"][-3:-1] == "10"


def test_a_flood_on_a_host_with_a_minor_alert_opens_a_new_one():
    minor, flood = alerts_on(a.udp_flood(src=OUTSIDER, rate=30, seconds=30), a.answered_syn_flood(start=50))
    assert (minor["close_reason"], minor["evidence"]["type"]) == ("merged", "unknown")
    assert (flood["point"], flood["evidence"]["type"]) == (f"to {VICTIM}", "syn-flood")


def test_a_host_is_no_longer_attributiond_once_the_totals_excess_is_mostly_others():
    crowd = a.udp_flood(dst=a.ANYONE, start=32, seconds=20)
    first, *_, last = messages_on(a.udp_flood(seconds=2), crowd, blind=lambda point: point.automatic)
    assert first["id"] == last["id"]
    assert VICTIM in first["summary"] and VICTIM not in last["summary"]


@pytest.mark.parametrize("attackers", [OUTSIDER, a.ANYONE])
def test_an_alert_on_the_replies_moves_to_the_victim(attackers):
    findings = findings_of(background(90), a.answered_syn_flood(src=attackers), seconds=90)
    early = [f for f in findings if f.point.name == f"from {VICTIM}" or f.slot >= EPOCH + 32]
    assert points_of(latest(track(early, 90))) == [f"to {VICTIM}"]


def test_the_first_victims_of_a_carpet_are_merged_into_its_alert():
    early = [a.udp_flood(dst=f"10.8.8.{host}", rate=40, seconds=12) for host in (1, 2)]
    kept, merged_away = alerts_on(*early, a.carpet("10.8.8.3", 14, start=32))
    assert (kept["point"], kept["close_reason"]) == ("to 10.8.8.0/24", "recovered")
    assert merged_away["close_reason"] == "merged"
    assert kept["id"] in merged_away["summary"]


def test_a_carpet_is_one_alert_even_if_only_its_hosts_alarm():
    (alert,) = alerts_on(a.carpet(count=15), blind=lambda point: point.role != Role.TO_HOST)
    assert alert["evidence"]["selection"]["destinations"] == ["10.8.8.0/24"]


def test_a_scan_is_one_alert_even_if_the_scanner_does_not_alarm():
    (alert,) = alerts_on(a.host_scan(), blind=lambda point: point.direction == "from")
    assert alert["summary"].startswith(f"Host scan from {OUTSIDER}")


def test_a_host_with_a_small_alert_gets_another_when_it_attacks():
    trickle = a.udp_flood(src=OUTSIDER, dst=DEVICE, rate=30, seconds=40)
    alerts = alerts_on(trickle, a.syn_flood(src=DEVICE, dst="198.51.100.1", start=50))
    assert points_of(alerts) == [f"from {DEVICE}", f"to {DEVICE}"]


def test_own_networks_decide_who_is_attributiond():
    flood = a.udp_flood(src=OUTSIDER, dst="198.51.100.1")
    assert points_of(alerts_on(flood)) == ["to 198.51.100.1"]
    assert points_of(alerts_on(flood, settings={"inside": "203.0.113.0/24"})) == [f"from {OUTSIDER}"]


def steady(server, gap=(30, 45), **changes):
    """A server's conversation with four clients, which pauses for the gap."""
    flow = {"src": server, "dst": hosts("10.5.0.1", 4, 256), "rate": 200, "protocol": 6} | changes
    parts = a.attack(start=0, seconds=gap[0], **flow), a.attack(start=gap[1], seconds=90 - gap[1], **flow)
    return with_replies(merged(*parts))


def test_a_server_that_falls_silent_is_one_outage_on_that_server():
    (alert,) = alerts_on(steady("10.4.4.4"))
    assert (alert["point"], alert["kind"], alert["evidence"]["type"]) == ("from 10.4.4.4", "drop", "outage")
    assert "4 other hosts fell with it" in alert["summary"]


def test_an_outage_of_many_servers_is_one_alert_on_the_total():
    servers = [steady(f"10.4.{k}.4", dst=f"10.5.{k}.1") for k in range(5)]
    assert [(alert["point"], alert["kind"]) for alert in alerts_on(*servers)] == [("total", "drop")]


def test_unrelated_outages_at_different_times_are_separate():
    alerts = alerts_on(steady("10.4.4.4", (30, 70)), steady("10.3.3.3", (55, 70), dst="10.6.0.1"))
    assert points_of(alerts) == ["from 10.3.3.3", "from 10.4.4.4"]


def test_the_victims_silence_joins_the_flood():
    (alert,) = alerts_on(steady(VICTIM, (33, 42)), a.syn_flood())
    assert alert["point"] == f"to {VICTIM}"
    assert "so it may be down" in alert["summary"]
    assert "drop" in {entry["kind"] for entry in alert["evidence"]["related"]}


def test_a_victim_that_stays_down_after_the_flood_gets_an_outage_alert():
    alerts = alerts_on(steady(VICTIM, (33, 89)), a.syn_flood())
    assert [alert["kind"] for alert in alerts] == ["surge", "drop"]


def test_a_pattern_that_outlasts_the_flood_opens_nothing():
    findings = findings_of(background(120), a.syn_flood(), seconds=120)
    total = next(finding for finding in findings if not finding.point.automatic)
    afterwards = [
        total._replace(slot=EPOCH + slot, alarms=alarm(slot, 200, 200, kind=PATTERN, window=64, onset=30))
        for slot in range(46, 104)
    ]
    assert points_of(latest(track(findings + afterwards, 120))) == [f"to {VICTIM}"]


@pytest.mark.parametrize(("first", "slots", "alerts"), [(85, 20, 1), (85, 90, 2), (400, 20, 2)])
def test_a_pattern_after_the_victims_flood_alerts_only_if_it_lasts(first, slots, alerts):
    findings = findings_of(background(90), a.syn_flood(), seconds=90)
    victim = next(finding for finding in findings if finding.point.role == Role.TO_HOST)
    afterwards = [
        victim._replace(slot=EPOCH + slot, alarms=alarm(slot, 1, 1, kind=PATTERN, window=64))
        for slot in range(first, first + slots)
    ]
    assert len(latest(track(findings + afterwards, 500))) == alerts


def test_a_flood_does_not_become_an_update_of_a_download():
    download = a.attack(src=OUTSIDER, seconds=6, rate=200, protocol=6, tcp_flags=0x18, bytes=1500)
    types = [alert["evidence"]["type"] for alert in alerts_on(download, a.reflection(start=36))]
    assert types == ["bulk-transfer", "reflection"]


def test_rate_series_are_never_merged():
    values = [100] * 10 + [900] * 5 + [100] * 50 + [0] * 5 + [100] * 50
    findings = sorted(series_findings(values, "a") + series_findings(values, "b"), key=lambda f: f.slot)
    alerts = latest(track(findings, len(values), series=True))
    assert [(alert["point"], alert["kind"]) for alert in alerts] == [
        ("a", "surge"),
        ("b", "surge"),
        ("a", "drop"),
        ("b", "drop"),
    ]


def test_ordinary_traffic_raises_nothing():
    assert messages_on() == []


def test_a_flood_does_not_become_an_update_of_a_change_of_rhythm():
    findings = findings_of(background(90), a.udp_flood(start=40, rate=3000), seconds=90)
    total = next(finding for finding in findings if not finding.point.automatic)
    rhythm = [
        total._replace(
            slot=EPOCH + slot,
            alarms=alarm(slot, 9e6 if slot == 40 else 9e4, 5e4, kind=PATTERN, window=64, onset=0),
            sample_records=total.sample_records if slot == 40 else total.usual,
        )
        for slot in range(36, 41)
    ]
    findings = rhythm + [finding for finding in findings if finding.point.automatic]
    opened = [message for message in track(findings, 90) if message["status"] == "open"]
    assert [(alert["point"], alert["kind"]) for alert in opened] == [
        ("total", "pattern"),
        (f"to {VICTIM}", "surge"),
    ]


def test_a_flood_does_not_take_over_an_alert_on_the_total_that_attributions_another_host():
    first = a.attack(src=OUTSIDER, dst="172.20.0.9", start=30, seconds=4, rate=300)
    findings = findings_of(
        background(90),
        first,
        a.syn_flood(start=34),
        seconds=90,
        blind=lambda point: point.automatic and VICTIM not in point.name,
    )
    opened = [message["summary"] for message in track(findings, 90) if message["status"] == "open"]
    assert ["172.20.0.9" in opened[0], VICTIM in opened[1]] == [True, True]
