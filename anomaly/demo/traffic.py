"""The demo's capture: 25 minutes of a small hosting company, with five attacks, one of them slow.

192.0.2.0/24 holds its servers, 203.0.113.0/24 its customers' sites and 10.20.0.0/24 its office.
198.51.100.0/24 and 198.18.0.0/15, which are reserved, stand for the rest of the Internet.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.core.protocols import ACK, RST, SYN, TCP, UDP
from anomaly.core.units import SECOND_NS, parse_time
from anomaly.demo.conversations import (
    SEGMENT_BYTES,
    Calls,
    answers_to,
    arrivals,
    dns_pair,
    ephemeral_ports,
    queries,
    transfers,
)
from anomaly.demo.packets import hosts, make_packets, write_pcap

START_NS = parse_time("2025-03-04T09:00:00Z")
SECONDS = 25 * 60

WEB_SERVER, MAIL_SERVER, NAME_SERVER, VPN_GATEWAY = "192.0.2.10", "192.0.2.25", "192.0.2.53", "192.0.2.80"
_WEB_SERVER_6, _VISITORS_6 = "2001:db8:1::10", "2001:db8:f00::1"
_CUSTOMERS, _OFFICE, _SERVICES, _INTERNET = "203.0.113.0", "10.20.0.0", "198.51.100.0", "198.18.0.0"
_SCANNER, _GUESSER = "198.51.100.66", "198.19.77.7"
_INTERNET_SIZE = 1 << 17
_NAMES = [f"{host}.example.{top}" for host in ("www", "mail", "cdn", "api") for top in ("com", "net", "org")]
_NTP_PAIR = (b"\x23".ljust(48, b"\0"), b"\x24\x02\x06\xe9".ljust(48, b"\0"))
_DNS_ANY = 255


class Attack(NamedTuple):
    name: str
    victim: str  # an address or a prefix
    start_ns: int
    end_ns: int


def write_capture(path: Path, seed: int = 1) -> list[Attack]:
    """Write the capture, the same for the same seed, and say what was hidden in it."""
    rng = np.random.default_rng(seed)
    parts, attacks = _ordinary_traffic(rng), []
    for name, victim, minute, seconds, per_second, build in [
        ("spoofed SYN flood", WEB_SERVER, 13, 30, 1500, _syn_flood),
        ("DNS reflection", VPN_GATEWAY, 16, 40, 700, _dns_reflection),
        ("port scan", MAIL_SERVER, 19, 25, 200, _port_scan),
        ("carpet bombing", f"{_CUSTOMERS}/24", 22, 45, 600, _carpet_bombing),
    ]:
        start_ns = START_NS + minute * 60 * SECOND_NS
        times = arrivals(rng, start_ns, per_second * rng.uniform(0.85, 1.15, seconds))
        parts.append(build(rng, times, victim.partition("/")[0]))
        attacks.append(Attack(name, victim, start_ns, start_ns + seconds * SECOND_NS))
    start_ns, seconds = START_NS + 8 * 60 * SECOND_NS, 15 * 60
    parts.append(_password_guessing(rng, arrivals(rng, start_ns, np.full(seconds, 0.1))))
    attacks.insert(0, Attack("SSH password guessing", NAME_SERVER, start_ns, start_ns + seconds * SECOND_NS))
    packets = np.concatenate(parts)
    order = np.argsort(packets["time_ns"], kind="stable")
    order = order[packets["time_ns"][order] < START_NS + SECONDS * SECOND_NS]
    try:
        write_pcap(path, (packets[rows] for rows in np.array_split(order, 32)))
    except OSError as error:
        raise AnomalyError(f"{path}: cannot be written: {error.strerror}") from error
    return attacks


def _ordinary_traffic(rng: np.random.Generator) -> list[np.ndarray]:
    minutes = np.arange(SECONDS // 60 + 1)
    load = np.interp(np.arange(SECONDS) / 60, minutes, rng.uniform(0.85, 1.15, len(minutes)))

    def calls(per_second: float, clients: tuple[str, int], servers: tuple[str, int], port: int) -> Calls:
        times = arrivals(rng, START_NS, per_second * load)
        return Calls(times, _popular(rng, *clients, len(times)), _popular(rng, *servers, len(times)), port)

    def connections(who: Calls, least_bytes: int) -> np.ndarray:
        sizes = np.minimum(least_bytes * (1 + rng.pareto(1.3, len(who.start_ns))), 400_000).astype(np.int64)
        is_sliver = (sizes - 1) % SEGMENT_BYTES < 32  # too little for a TLS record
        return transfers(rng, who, sizes + 32 * is_sliver)

    visitors, office, services = (_INTERNET, 4000), (_OFFICE, 24), (_SERVICES, 40)
    lookups = [dns_pair(name, 0x5A00 + serial) for serial, name in enumerate(_NAMES)]
    return [
        connections(calls(2.5, visitors, (WEB_SERVER, 0), 443), 2500),
        connections(calls(0.5, (_VISITORS_6, 300), (_WEB_SERVER_6, 0), 443), 2500),
        connections(calls(1.2, visitors, (_CUSTOMERS, 30), 443), 2000),
        connections(calls(1.0, office, services, 443), 3000),
        connections(calls(0.4, office, (MAIL_SERVER, 0), 993), 1000),
        connections(calls(0.1, services, (MAIL_SERVER, 0), 465), 300),
        connections(calls(0.3, (_INTERNET, 12), (VPN_GATEWAY, 0), 443), 3000),
        queries(rng, calls(4.0, office, (NAME_SERVER, 0), 53), lookups),
        queries(rng, calls(1.5, (NAME_SERVER, 0), services, 53), lookups),
        queries(rng, calls(0.4, office, ("198.51.100.123", 0), 123), [_NTP_PAIR]),
    ]


def _popular(rng: np.random.Generator, base: str, among: int, count: int) -> np.ndarray:
    """Hosts among those after `base`, the first far more often than the last. With none, `base` itself."""
    return hosts(base, np.ceil(among * rng.random(count) ** 2))


def _password_guessing(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """Six short sessions a minute, which no rate shows."""
    calls = Calls(times, hosts(_GUESSER, np.zeros(len(times), int)), hosts(NAME_SERVER), 22)
    return transfers(rng, calls, rng.integers(2000, 2400, len(times)))


def _syn_flood(rng: np.random.Generator, times: np.ndarray, victim: str) -> np.ndarray:
    return make_packets(
        times,
        src=hosts(_INTERNET, rng.integers(_INTERNET_SIZE, size=len(times))),
        dst=hosts(victim),
        src_port=rng.integers(1024, 65536, len(times)),
        dst_port=443,
        protocol=TCP,
        tcp_flags=SYN,
        sequence=rng.integers(1 << 31, size=len(times)),
    )


def _dns_reflection(rng: np.random.Generator, times: np.ndarray, victim: str) -> np.ndarray:
    resolvers = rng.integers(_INTERNET_SIZE, size=350)
    _, answer = dns_pair("example.org", 0x1F2E, _DNS_ANY, answers=85)
    return make_packets(
        times,
        src=hosts(_INTERNET, rng.choice(resolvers, len(times))),
        dst=hosts(victim),
        src_port=53,
        dst_port=ephemeral_ports(rng, len(times)),
        protocol=UDP,
        payload=answer,
        payload_bytes=len(answer),
    )


def _port_scan(rng: np.random.Generator, times: np.ndarray, victim: str) -> np.ndarray:
    probes = make_packets(
        times,
        src=hosts(_SCANNER),
        dst=hosts(victim),
        src_port=47311,
        dst_port=1 + rng.permutation(len(times)),
        protocol=TCP,
        tcp_flags=SYN,
    )
    refusals = answers_to(probes)
    refusals["time_ns"] += 200_000
    refusals["tcp_flags"], refusals["acknowledged"] = RST | ACK, 1
    return np.concatenate([probes, refusals])


def _carpet_bombing(rng: np.random.Generator, times: np.ndarray, network: str) -> np.ndarray:
    """Two or three packets a second for each address: nothing that a limit per host would notice."""
    bots = rng.integers(_INTERNET_SIZE, size=900)
    return make_packets(
        times,
        src=hosts(_INTERNET, rng.choice(bots, len(times))),
        dst=hosts(network, rng.integers(1, 255, len(times))),
        src_port=rng.integers(61000, 65000, len(times)),
        dst_port=rng.integers(61000, 65000, len(times)),
        protocol=UDP,
        payload=b"X" * 54,
        payload_bytes=rng.integers(900, 1400, len(times)),
    )
