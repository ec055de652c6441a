import struct

import pytest

from anomaly.ingest.exports.accounts import MALFORMED
from anomaly.ingest.exports.netflow import IMPOSSIBLE
from tests.support import exports as x
from tests.support.captures import address_pairs
from tests.support.exports import ACK, NOW, SYN, decode, item, raw_header, sample, sflow, tcp_frame


def ip_data(src, dst):
    body = (
        struct.pack(">II", 1482, x.TCP) + x.encoded(src) + x.encoded(dst) + struct.pack(">4I", 5, 80, SYN, 0)
    )
    return item(3 if "." in src else 4, body)


@pytest.mark.parametrize("expanded", [False, True])
@pytest.mark.parametrize("agent", ["198.51.100.9", "2001:db8::9"])
def test_a_sample_is_scaled_and_dated_by_arrival(agent, expanded):
    datagram = sflow(sample(raw_header(tcp_frame()), expanded=expanded), agent=agent)
    records, tally = decode(x.Sent(datagram, NOW + 0.5))
    assert address_pairs(records) == [("10.0.0.1", "10.0.0.2")]
    assert (tally.bytes, tally.packets, x.seconds(records.start_ns)) == (150_000, 100, [0.5])
    assert (records.interface[0], records.vlan[0], records.dst_port[0]) == (3, 7, 80)
    assert tally.details["exporters"][agent]["sampling_rates"] == [100]


def test_only_openings_stand_for_many_flows():
    records, _ = decode(sflow(*(sample(raw_header(tcp_frame(flags))) for flags in (SYN, SYN | ACK, ACK))))
    assert (records.syns.tolist(), records.flows.tolist()) == ([100, 0, 0], [100, 100, 1])


@pytest.mark.parametrize("order", [1, -1])
def test_several_records_of_a_sample_are_one_packet_with_the_frames_length(order):
    parts = [raw_header(tcp_frame()), item(2, struct.pack(">I20x", 1490)), ip_data("10.0.0.1", "10.0.0.2")]
    assert decode(sflow(sample(*parts[::order], rate=1)))[0].bytes.tolist() == [1500]


@pytest.mark.parametrize("pair", [("10.0.0.1", "10.0.0.2"), ("2001:db8::1", "2001:db8::2")])
def test_a_sample_without_a_header(pair):
    records, _ = decode(sflow(sample(ip_data(*pair), item(1001, struct.pack(">4I", 12, 0, 13, 0)), rate=2)))
    assert address_pairs(records) == [pair]
    assert (records.bytes[0], records.syns[0], records.dst_port[0], records.vlan[0]) == (2964, 2, 80, 12)


def test_a_header_that_begins_at_ip():
    records, _ = decode(sflow(sample(raw_header(tcp_frame()[18:], protocol=11))))
    assert address_pairs(records) == [("10.0.0.1", "10.0.0.2")]


def test_counters_and_vendors_items_are_passed_over():
    flow = sample(item(4413 << 12 | 1, bytes(24)), raw_header(tcp_frame()))
    records, tally = decode(sflow(item(2, bytes(100)), item(4413 << 12 | 1, bytes(60)), flow))
    assert (records.bytes.tolist(), dict(tally.skipped)) == ([150_000], {})


def test_an_unknown_rate_and_an_override():
    datagram = sflow(sample(raw_header(tcp_frame()), rate=0))
    assert decode(datagram)[0].packets[0] == 1
    assert decode(datagram, exporters={"address": "198.51.100.9", "sampling_rate": 64})[0].packets[0] == 64


def test_faults_are_counted_and_the_rest_is_kept():
    good, absurd = sample(raw_header(tcp_frame())), sample(raw_header(tcp_frame(), 1 << 31), rate=1 << 31)
    records, tally = decode(sflow(good, absurd, good, good)[:-9])
    assert (records.size, dict(tally.skipped)) == (2, {MALFORMED: 1, IMPOSSIBLE: 1})


def test_more_samples_than_a_batch_holds():
    assert decode(*[sflow(*[sample(rate=1)] * 1600)] * 50)[1].packets == 80_000
