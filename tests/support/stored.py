"""The traffic behind the samples in `tests/stored`. It must stay as it is, since they were learned from it.

Two servers get five times their usual connections from 09:00 to 11:00 each day. A flood is the same rise at
another hour, so only what was learned can tell the two apart. Times are minutes since the first midnight.
"""

import numpy as np

from tests.support.records import EPOCH, merged, records

HOUR, DAY = 60, 24 * 60
MIDNIGHT = -EPOCH % 86400  # in the seconds of tests.support.records
SERVERS = {"10.1.0.5": 0xC0000201, "10.2.0.5": 0xC6336401}  # each with the first of its two clients
FIRST_VICTIM, SECOND_VICTIM = SERVERS

TODAY = 9 * DAY
FLOOD_START, FLOOD_END = TODAY + 5 * HOUR, TODAY + 5 * HOUR + 20
CHECKPOINT, KILLED = FLOOD_START + 6, FLOOD_START + 10
DAILY_RISE, END = TODAY + 8 * HOUR, TODAY + 12 * HOUR
FIRST_FLOOD = {FIRST_VICTIM: (FLOOD_START, FLOOD_END)}

RECORD = records(1.5, src="2001:db8::1", end=2.5, bytes=1234, dst_port=53, syns=3, vlan=7, exporter=9)


def seconds(minutes):
    return MIDNIGHT + 60 * minutes


def traffic(since, until, floods=FIRST_FLOOD):
    rng, minutes, parts = np.random.default_rng(since), np.arange(since, until), []
    for server, client in SERVERS.items():
        factor = np.interp(minutes % DAY, np.array([8.75, 9, 11, 11.25]) * HOUR, [1, 5, 5, 1])
        start, end = floods.get(server, (0, 0))
        factor[(start <= minutes) & (minutes < end)] = 5
        starts = np.repeat(minutes, rng.poisson(40 * factor))
        size = len(starts)
        ends = {"src": client + rng.integers(2, size=size), "dst": server}
        ports = {"src_port": rng.integers(32768, 61000, size), "dst_port": 443}
        counts = {"bytes": 600, "packets": 5, "flows": 1, "syns": 1}
        times = seconds(starts) + rng.integers(60, size=size)
        parts.append(records(times, protocol=6, tcp_flags=0x1B, **ends, **ports, **counts))
    return merged(*parts)
