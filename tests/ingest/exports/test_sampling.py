import struct

import pytest

from tests.support import exports as x
from tests.support.exports import (
    INTERVAL,
    PLAIN,
    SAMPLER,
    Sent,
    data,
    decode,
    described,
    ipfix,
    options,
    v5,
    v9,
)

SYSTEM = {1: 0}


def rates(result):
    records, _ = result
    assert (records.bytes == records.packets * 100).all()
    return (records.packets / 10).tolist()


@pytest.mark.parametrize(("field", "rate"), [(0, 1), (1000, 1000), (0x4000 | 512, 512), (0x8000, 1)])
def test_in_the_v5_header(field, rate):
    assert rates(decode(v5(sampling=field), v5())) == [rate, 1]


@pytest.mark.parametrize(
    ("fields", "rate"),
    [
        ({INTERVAL: 2048}, 2048),
        ({50: 30_000}, 30_000),
        ({305: 1, 306: 999}, 1000),
        ({305: 2, 306: 3}, 2.5),
        ({305: 1, 306: 0}, 1),
        ({305: 1, 309: 1, 310: 256}, 256),
        ({311: struct.pack(">d", 0.01)}, 100),
        ({311: struct.pack(">f", 0.125)}, 8),
        ({INTERVAL: struct.pack("<I", 1000)}, 1000),  # MikroTik
        ({INTERVAL: struct.pack("<I", 1)}, 1),
        ({INTERVAL: 0}, 1),
        ({305: 0, 306: 0, 309: 0, 310: 0}, 1),
    ],
)
def test_each_way_to_state_a_rate_in_a_record_or_in_options(fields, rate):
    assert rates(decode(ipfix(described(PLAIN | fields, version=10)))) == [rate]
    assert rates(decode(ipfix(options({149: 0}, fields, version=10), described(PLAIN, version=10)))) == [rate]


def test_options_hold_for_their_whole_datagram_and_not_for_earlier_ones():
    def export(rate):
        return v9(described(PLAIN), options(SYSTEM, {INTERVAL: rate}))

    assert rates(decode(export(10), v9(data(PLAIN)), export(20), export(10), export(0))) == [
        10,
        10,
        20,
        10,
        10,
    ]


def test_a_records_own_rate_wins_unless_it_is_unknown():
    flows = described(PLAIN | {INTERVAL: 5}, PLAIN | {INTERVAL: 0})
    assert rates(decode(v9(options(SYSTEM, {INTERVAL: 100}), flows))) == [5, 100]


def test_per_sampler_even_from_another_domain():
    table = [options(SYSTEM, {SAMPLER: sampler, 50: rate}) for sampler, rate in [(1, 2000), (2, 4000)]]
    flows = described(*(PLAIN | {SAMPLER: sampler} for sampler in (2, 1, 0, 2)))
    assert rates(decode(v9(*table), v9(flows, domain=9))) == [4000, 2000, 1, 4000]


def test_per_interface():
    table = [options({2: interface}, {INTERVAL: rate}) for interface, rate in [(1, 10), (2, 20)]]
    flows = described(*(PLAIN | {x.INPUT: interface} for interface in (2, 1, 3)))
    assert rates(decode(v9(*table, flows))) == [20, 10, 1]


def test_per_template():
    table = [options({145: number}, {305: 1, 306: number - 1}, version=10) for number in (256, 257)]
    flows = [described(PLAIN, number=number, version=10) for number in (257, 256)]
    assert rates(decode(ipfix(*table, *flows))) == [257, 256]


def test_a_rate_stays_with_its_exporter():
    sampled = v9(options(SYSTEM, {INTERVAL: 10}), described(PLAIN))
    assert rates(decode(sampled, Sent(v9(described(PLAIN)), sender="192.0.2.2"))) == [10, 1]


def test_flows_wait_for_a_rate_that_is_sure_to_come():
    """Unscaled flows followed by scaled ones would look like a flood."""
    named = v9(described(PLAIN | {SAMPLER: 3}))
    assert rates(decode(named, v9(options(SYSTEM, {SAMPLER: 3, 50: 100})))) == [100]
    promised = v9(x.options_template(SYSTEM, {INTERVAL: 0}), described(PLAIN))
    assert rates(decode(promised, v9(x.options_data(SYSTEM, {INTERVAL: 50})))) == [50]


def test_options_wait_for_their_template():
    early = v9(x.options_data(SYSTEM, {INTERVAL: 50}))
    assert rates(decode(early, v9(x.options_template(SYSTEM, {INTERVAL: 0}), described(PLAIN)))) == [50]


def test_flows_whose_rate_never_comes_are_kept_with_a_warning():
    result = decode(v9(described(PLAIN | {SAMPLER: 0}, PLAIN | {SAMPLER: 3}, PLAIN | {SAMPLER: 4})))
    assert rates(result) == [1, 1, 1]
    assert "set sampling_rate" in result[1].warnings[0]


def test_the_narrowest_setting_overrides_the_exporter():
    entries = [
        {"address": "192.0.2.1", "sampling_rate": 7},
        {"address": "192.0.2.0/24", "sampling_rate": 3},
        {"address": "192.0.2.2", "clock": "exporter"},
    ]
    sent = [Sent(v5(sampling=1000), sender=sender) for sender in ("192.0.2.1", "192.0.2.2", "198.51.100.1")]
    result = decode(*sent, sampling_rate=2, exporters=entries)
    assert rates(result) == [7, 3, 2]
    assert result[1].details["exporters"]["192.0.2.1"]["sampling_rates"] == [7]


def test_only_a_record_with_a_syn_stands_for_many_flows():
    flow = PLAIN | {INTERVAL: 100, x.PROTOCOL: x.TCP, x.SRC_PORT: 40000, x.DST_PORT: 80}
    records, _ = decode(v9(described(*(flow | {x.FLAGS: flags} for flags in (x.SYN, x.SYN | x.ACK, x.ACK)))))
    assert (records.flows.tolist(), records.syns.tolist()) == ([100, 100, 1], [1000, 100, 0])
