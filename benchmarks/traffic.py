"""Generated captures for the benchmarks."""

from collections.abc import Iterator

import numpy as np

from anomaly.core.protocols import ACK, SYN, TCP, UDP
from anomaly.core.units import SECOND_NS
from anomaly.demo.packets import hosts, make_packets

FLOWS, HOSTS = 50_000, 2_000
START_NS = 1_700_000_000 * SECOND_NS


def _arrivals(rng: np.random.Generator, count: int, seconds: int) -> Iterator[np.ndarray]:
    for second, size in enumerate(rng.multinomial(count, np.full(seconds, 1 / seconds))):
        yield START_NS + second * SECOND_NS + np.sort(rng.integers(SECOND_NS, size=size))


def steady(count: int, seconds: int, payload_bytes: int | None = None) -> Iterator[np.ndarray]:
    """Every packet picks one of the flows at random, which is the hardest order for the caches."""
    rng = np.random.default_rng(1)
    sources, destinations = rng.integers(HOSTS, size=(2, FLOWS))
    for times_ns in _arrivals(rng, count, seconds):
        flow = rng.integers(FLOWS, size=len(times_ns))
        yield make_packets(
            times_ns,
            src=hosts("10.0.0.1", sources[flow]),
            dst=hosts("10.0.0.1", destinations[flow]),
            src_port=1024 + flow,
            dst_port=443,
            protocol=np.where(flow % 5, TCP, UDP),
            tcp_flags=ACK,
            payload_bytes=payload_bytes or rng.integers(10, 1460, len(flow)),
        )


def spoofed(count: int, seconds: int) -> Iterator[np.ndarray]:
    """A SYN flood in which every packet has a new source and so is a new flow."""
    rng = np.random.default_rng(2)
    for times_ns in _arrivals(rng, count, seconds):
        yield make_packets(
            times_ns,
            src=hosts("11.0.0.0", rng.integers(1 << 31, size=len(times_ns))),
            dst=hosts("10.0.0.1"),
            src_port=rng.integers(1024, 65536, len(times_ns)),
            dst_port=80,
            protocol=TCP,
            tcp_flags=SYN,
        )


def internet_link(count: int, seconds: int, own: int, strangers: int) -> Iterator[np.ndarray]:
    """Our hosts and the Internet: popular and rare peers, heavy-tailed connections, and background scans."""
    rng = np.random.default_rng(3)
    addresses = rng.integers(200 << 24, size=strangers)
    for times_ns in _arrivals(rng, count, seconds):
        size = len(times_ns)
        lengths = np.minimum(rng.pareto(1.2, size // 2 + 1) * 5 + 4, 2000).astype(int)
        lengths = lengths[: np.searchsorted(np.cumsum(lengths), size) + 1]
        connections = len(lengths)
        ours = (own * rng.random(connections) ** 2).astype(int)
        theirs = addresses[(strangers * rng.random(connections) ** 3).astype(int)]
        ports, is_udp = rng.integers(32768, 61000, connections), rng.random(connections) < 0.25
        connection = rng.permutation(np.repeat(np.arange(connections), lengths)[:size])
        is_first = np.zeros(size, bool)
        is_first[np.unique(connection, return_index=True)[1]] = True
        is_probe = rng.random(size) < 0.01
        is_inbound = (rng.random(size) < 0.6) & ~is_first | is_probe
        inside = hosts("10.0.0.1", np.where(is_probe, rng.integers(own, size=size), ours[connection]))
        outside = hosts("11.0.0.0", np.where(is_probe, rng.choice(addresses, size), theirs[connection]))
        own_port = np.where(is_probe, rng.choice([22, 23, 445, 3389], size), ports[connection])
        their_port = np.where(is_probe, rng.integers(1024, 65536, size), 443)
        opens = is_first | is_probe
        yield make_packets(
            times_ns,
            src=np.where(is_inbound, outside, inside),
            dst=np.where(is_inbound, inside, outside),
            src_port=np.where(is_inbound, their_port, own_port),
            dst_port=np.where(is_inbound, own_port, their_port),
            protocol=np.where(is_udp[connection] & ~is_probe, UDP, TCP),
            tcp_flags=np.where(opens, SYN, ACK),
            payload_bytes=np.where(opens, 0, np.where(is_inbound, 1400, rng.integers(200, size=size))),
        )
