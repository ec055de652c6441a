"""Records built in memory, for tests of the engine's stages."""

import numpy as np

from anomaly.core.addresses import IPV4_MAPPED, pack_address
from anomaly.ingest.records import Batch, blank_records, join_records

SECOND = 10**9
EPOCH = 1_700_000_000  # on a 5 s boundary; times in tests are seconds from here


def ns(seconds):
    return EPOCH * SECOND + np.rint(np.asarray(seconds) * SECOND).astype(np.int64)


def records(start, src="10.0.0.1", dst="10.0.0.2", end=None, **columns):
    """Addresses are text, or arrays of IPv4 addresses as numbers. Other columns broadcast."""
    start = np.atleast_1d(start)
    rows = blank_records(len(start))
    rows.start_ns[:], rows.end_ns[:] = ns(start), ns(start if end is None else end)
    for address, high, low in ((src, rows.src_high, rows.src_low), (dst, rows.dst_high, rows.dst_low)):
        if isinstance(address, str):
            high[:], low[:] = pack_address(address)
        else:
            low[:] = np.asarray(address, np.uint64) | np.uint64(IPV4_MAPPED)
    for name, value in ({"bytes": 100, "packets": 1, "protocol": 17} | columns).items():
        getattr(rows, name)[:] = value
    return rows


def merged(*parts):
    rows = join_records(parts)
    return rows.take(np.argsort(rows.start_ns, kind="stable"))


def background(seconds, rate=200, hosts=10, seed=0, start=0):
    """Poisson web traffic between some hosts of 10.0.0.0/24 and as many of 192.0.2.0/24."""
    rng = np.random.default_rng(seed)
    size = rng.poisson(seconds * rate)
    return records(
        start + np.sort(rng.uniform(0, seconds, size)),
        src=0xC0000201 + rng.integers(hosts, size=size),
        dst=0x0A000001 + rng.integers(hosts, size=size),
        bytes=rng.integers(60, 1500, size),
        protocol=6,
        tcp_flags=0x10,
        src_port=443,
        dst_port=rng.integers(32768, 61000, size),
    )


def syn_flood(start, seconds, rate=3000, victim="10.9.9.9", seed=1):
    rng = np.random.default_rng(seed)
    size = int(seconds * rate)
    return records(
        start + np.sort(rng.uniform(0, seconds, size)),
        src=rng.integers(0x0B000000, 0xBF000000, size),
        dst=victim,
        bytes=60,
        protocol=6,
        tcp_flags=0x02,
        flows=1,
        syns=1,
        src_port=rng.integers(1024, 65536, size),
        dst_port=80,
    )


def batches(rows, size=None, kind="packets", **timing):
    size = size or max(rows.size, 1)
    return [Batch(kind, rows.take(slice(at, at + size)), **timing) for at in range(0, rows.size, size)]
