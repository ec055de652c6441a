"""Seeded traffic with labelled events, from faint to plain, among the things that cause false alerts."""

from typing import NamedTuple

import numpy as np

from anomaly.ingest.records import Batch, Samples
from tests.support.records import EPOCH, SECOND, batches, merged, records

STEP, DAY = 300, 288  # seconds in a sample, and samples in a day
MONDAY = 1_709_510_400
INSIDE, OUTSIDE, SPOOFED = 0x0A000000, 0xC6120000, (0x0B000000, 0xA0000000)


class Event(NamedTuple):
    name: str  # of the series, or the address of the victim or scanner
    start: float  # seconds since 1970
    end: float


def rate_series(seed, count=16, days=28, quiet_days=14):
    """Links with daily and weekly seasons, correlated noise and lone spikes; some have a nightly backup."""
    rng, slots = np.random.default_rng(seed), np.arange(days * DAY)
    names, values, events = tuple(f"link-{k}" for k in range(count)), [], []
    for k, name in enumerate(names):
        daily = 1 + rng.uniform(0.3, 0.8) * np.sin(2 * np.pi * (slots / DAY + rng.uniform()))
        weekly = np.where(slots // DAY % 7 >= 5, rng.uniform(0.5, 1), 1)
        memory = rng.uniform(0.5, 0.9) ** np.arange(60)
        noise = np.convolve(rng.standard_t(5, len(slots)), memory / np.linalg.norm(memory))[: len(slots)]
        rate = 10 ** rng.uniform(6, 9) * daily * weekly * np.exp(rng.uniform(0.03, 0.12) * noise)
        rate[rng.random(len(slots)) < 0.002] *= 1.5
        if k % 4 == 0:
            rate[(slots % DAY >= 24) & (slots % DAY < 33)] *= 3
        for day, factor in zip(range(quiet_days, days, 2), rng.permutation(_FACTORS), strict=True):
            first, length = day * DAY + rng.integers(60, DAY - 40), rng.integers(4, 30)
            rate[first : first + length] *= factor
            events.append(Event(name, MONDAY + STEP * first, MONDAY + STEP * (first + length)))
        values.append(rate)
    times = np.repeat((MONDAY + STEP * slots) * SECOND, count)
    points = np.tile(np.arange(count, dtype=np.int32), len(slots))
    samples = Samples(times, points, np.array(values).T.ravel(), names)
    return [Batch("samples", samples, STEP * SECOND)], events


_FACTORS = (0.1, 0.5, 1.3, 1.5, 1.8, 2.5, 4)


def office_packets(seed, seconds=3000, quiet_seconds=1200, hosts=40):
    """Downloads of heavy-tailed size by hosts of unequal activity, then an attack every 75 s."""
    rng = np.random.default_rng(seed)
    parts, events = _downloads(rng, seconds, hosts), []
    rates = rng.permutation(np.repeat([8, 20, 50, 120, 400, 1500], 4).reshape(6, 4), axis=0).ravel()
    for k, start in enumerate(range(quiet_seconds, seconds, 75)):
        host, length = 1 + int(rng.integers(hosts)), int(rng.integers(8, 25))
        times = start + np.sort(rng.uniform(0, length, rates[k] * length))
        parts.append(_ATTACKS[k % 4](rng, times, INSIDE + host))
        events.append(Event(f"10.0.0.{host}", EPOCH + start, EPOCH + start + length))
    rows = merged(*parts)
    return batches(rows.take(rows.start_ns < (EPOCH + seconds) * SECOND), 1 << 16), events


def _downloads(rng, seconds, hosts, per_second=10):
    count, activity = per_second * seconds, 1 / np.arange(1, hosts + 1)
    began = rng.uniform(0, seconds, count)
    client = INSIDE + 1 + rng.choice(hosts, count, p=activity / activity.sum())
    server, port = OUTSIDE + rng.zipf(1.5, count) % 2000 * 61, rng.integers(32768, 61000, count)
    sizes = np.minimum(3 * (1 + rng.pareto(1.3, count)), 1500).astype(int)
    flow = np.repeat(np.arange(count), sizes)
    nth = np.arange(len(flow)) - (np.cumsum(sizes) - sizes)[flow]
    times = began[flow] + 0.02 + nth / rng.lognormal(4.5, 0.7, count)[flow]
    acked, out = flow[nth % 2 == 0], {"protocol": 6, "dst_port": 443, "bytes": 60}
    back = {"protocol": 6, "src_port": 443, "bytes": 1400, "tcp_flags": 0x18}
    return [
        records(began, client, server, src_port=port, tcp_flags=0x02, syns=1, flows=1, **out),
        records(times, server[flow], client[flow], dst_port=port[flow], flows=nth == 0, **back),
        records(times[nth % 2 == 0], client[acked], server[acked], src_port=port[acked], tcp_flags=16, **out),
    ]


_SYN = {"protocol": 6, "tcp_flags": 0x02, "syns": 1, "flows": 1, "bytes": 60}


def _ports(rng, times):
    return rng.integers(1024, 65536, len(times))


def _syn_flood(rng, times, host):
    sources = rng.integers(*SPOOFED, len(times))
    return records(times, sources, host, src_port=_ports(rng, times), dst_port=80, **_SYN)


def _scan(rng, times, host):
    targets = INSIDE + 0x10000 + np.arange(len(times))
    return records(times, host, targets, src_port=_ports(rng, times), dst_port=445, **_SYN)


def _reflection(rng, times, host):
    reflectors = 0xCB000000 + 997 * rng.integers(200, size=len(times))
    return records(times, reflectors, host, src_port=123, dst_port=_ports(rng, times), bytes=468, flows=1)


def _udp_flood(rng, times, host):
    return records(times, "203.0.113.9", host, src_port=40000, dst_port=7777, bytes=1200)


_ATTACKS = (_syn_flood, _scan, _reflection, _udp_flood)
