"""Traffic for the streaming benchmark."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from socket import inet_ntoa

import numpy as np

from anomaly.core.addresses import IPV4_MAPPED, pack_address
from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Batch, Kind, Records, blank_records, join_records

EPOCH_NS = 1_700_000_100 * SECOND_NS

_BATCH_ROWS = 50_000
_INSIDE, _OUTSIDE = 0x0A000000, 0x64400000

# Every field that goflow2 writes by default, since the cost of JSON is in its length.
_GOFLOW2 = (
    '{{"type":"IPFIX","time_received_ns":{1},"sequence_num":40811,"sampling_rate":0,'
    '"sampler_address":"192.0.2.1","time_flow_start_ns":{0},"time_flow_end_ns":{1},"bytes":{4},"packets":{5},'
    '"src_addr":"{2}","dst_addr":"{3}","etype":"IPv4","proto":"TCP","src_port":443,"dst_port":{6},"in_if":10,'
    '"out_if":11,"src_mac":"00:00:00:00:00:00","dst_mac":"00:00:00:00:00:00","src_vlan":0,"dst_vlan":0,'
    '"vlan_id":0,"ip_tos":0,"forwarding_status":0,"ip_ttl":0,"ip_flags":0,"tcp_flags":16,"icmp_type":0,'
    '"icmp_code":0,"ipv6_flow_label":0,"fragment_id":0,"fragment_offset":0,"src_as":0,"dst_as":0,'
    '"next_hop":"","next_hop_as":0,"src_net":"0.0.0.0/0","dst_net":"0.0.0.0/0","bgp_next_hop":"",'
    '"bgp_communities":[],"as_path":[],"mpls_ttl":[],"mpls_label":[],"mpls_ip":[],'
    '"observation_domain_id":0,"observation_point_id":0}}'
)


def steady(kind: Kind, seconds: int, rate: int, start: int = 0, hosts: int = 2000) -> Iterator[Batch]:
    """Half of the hosts send to the other half."""
    span = max(_BATCH_ROWS // rate, 1)
    for at in range(start, start + seconds, span):
        length = min(span, start + seconds - at)
        yield Batch(kind, _records(kind, EPOCH_NS + at * SECOND_NS, length, length * rate, 0, hosts // 2))


def churning(start_ns: int, flows_a_slot: int) -> Iterator[Batch]:
    """A day in which no host outlives its hour."""
    for hour_ns in range(start_ns, start_ns + 86400 * SECOND_NS, 3600 * SECOND_NS):
        hosts = flows_a_slot // 10
        first = (hour_ns - EPOCH_NS) // (3600 * SECOND_NS) * hosts
        yield Batch("flows", _records("flows", hour_ns, 3600, 12 * flows_a_slot, first, hosts))


def flood(batches: Iterable[Batch], victim: str) -> Iterator[Batch]:
    """The same batches, with half as many SYNs again for the victim."""
    for batch in batches:
        assert isinstance(batch.rows, Records)
        extra = batch.rows.take(np.arange(0, batch.rows.size, 2))
        extra.src_low[:] = IPV4_MAPPED | np.random.default_rng(0).integers(11 << 24, 99 << 24, extra.size)
        extra.dst_low[:], extra.dst_port[:], extra.tcp_flags[:] = pack_address(victim)[1], 80, 2
        extra.syns[:] = extra.flows[:] = 1
        rows = join_records([batch.rows, extra])
        yield replace(batch, rows=rows.take(rows.start_ns.argsort(kind="stable")))


def as_goflow2(batch: Batch) -> Iterator[bytes]:
    rows = batch.rows
    assert isinstance(rows, Records)
    ends = ([inet_ntoa(low.to_bytes(8)[4:]) for low in end.tolist()] for end in (rows.src_low, rows.dst_low))
    counts = (column.tolist() for column in (rows.bytes, rows.packets, rows.dst_port))
    for fields in zip(rows.start_ns.tolist(), rows.end_ns.tolist(), *ends, *counts, strict=True):
        yield _GOFLOW2.format(*fields).encode()


def _records(kind: Kind, start_ns: int, seconds: int, size: int, first_host: int, hosts: int) -> Records:
    chance, rows = np.random.default_rng(start_ns), blank_records(size)
    rows.start_ns[:] = rows.end_ns[:] = start_ns + np.sort(chance.integers(seconds * SECOND_NS, size=size))
    rows.src_low[:] = IPV4_MAPPED + _OUTSIDE + first_host + chance.integers(hosts, size=size)
    rows.dst_low[:] = IPV4_MAPPED + _INSIDE + first_host + chance.integers(hosts, size=size)
    rows.packets[:], rows.flows[:] = 1, chance.random(size) < 0.1
    if kind == "flows":
        rows.end_ns[:] += chance.integers(10 * SECOND_NS, size=size)
        rows.packets[:], rows.flows[:] = chance.integers(1, 20, size), 1
    rows.bytes[:] = rows.packets * chance.integers(60, 1500, size)
    rows.protocol[:], rows.tcp_flags[:], rows.src_port[:] = 6, 16, 443
    rows.dst_port[:] = chance.integers(32768, 61000, size)
    return rows
