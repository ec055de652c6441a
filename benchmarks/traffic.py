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
