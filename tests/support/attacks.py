"""Attacks as records, each with the defaults of a textbook case. They begin at second 30 and last for 10."""

from anomaly.ingest.records import FRAGMENT
from tests.support.findings import findings_of, hosts, latest, replies, stream, track
from tests.support.records import background, merged

VICTIM = "10.9.9.9"
ANYONE = range(0x0B000000, 0xA0000000)
EPHEMERAL = range(32768, 61000)
SYN = {"protocol": 6, "tcp_flags": 0x02, "syns": 1, "flows": 1, "bytes": 60}


def attack(start=30, seconds=10, rate=600, src=ANYONE, dst=VICTIM, **columns):
    return stream(start, seconds, rate, src, dst, **({"src_port": EPHEMERAL, "dst_port": 80} | columns))


def udp_flood(**changes):
    return attack(**({"bytes": 900, "dst_port": 7777} | changes))


def syn_flood(**changes):
    return attack(**(SYN | changes))


def answered_syn_flood(**changes):
    flood = syn_flood(**changes)
    return merged(flood, replies(flood, tcp_flags=0x12))


def reflection(port=53, **changes):
    reflectors = hosts("198.18.0.1", 12, step=1000)
    return attack(**({"src": reflectors, "src_port": port, "dst_port": EPHEMERAL, "bytes": 1400} | changes))


def fragments(**changes):
    return attack(**({"src_port": 0, "dst_port": 0, "marks": FRAGMENT, "bytes": 1400} | changes))


def host_scan(**changes):
    return syn_flood(**({"src": "203.0.113.66", "dst": hosts("10.7.0.1", 20), "dst_port": 445} | changes))


def carpet(first="10.8.8.1", count=250, **changes):
    return udp_flood(dst=hosts(first, count), **changes)


def messages_on(*parts, seconds=90, settings=None, **watching):
    """Every message that these records raise among ordinary web traffic."""
    findings = findings_of(background(seconds), *parts, seconds=seconds, **watching)
    return track(findings, seconds, **(settings or {}))


def alerts_on(*parts, **options):
    return latest(messages_on(*parts, **options))


def points_of(alerts):
    return sorted(alert["point"] for alert in alerts)
