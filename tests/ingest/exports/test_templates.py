import struct

import pytest

from anomaly.ingest.exports import exporters, waiting
from anomaly.ingest.exports.netflow import NO_TEMPLATE
from anomaly.ingest.exports.templates import MAX_FIELDS
from tests.support import exports as x
from tests.support.exports import (
    BYTES,
    NOW,
    PACKETS,
    PLAIN,
    Sent,
    data,
    decode,
    described,
    ipfix,
    template,
    v9,
)

ONE, OTHER = {BYTES: 100, PACKETS: 1}, {PACKETS: 2, BYTES: 200}


@pytest.mark.parametrize(
    "place",
    [
        lambda body: Sent(v9(body), sender="192.0.2.2"),
        lambda body: Sent(v9(body, domain=7)),
        lambda body: Sent(v9(body), port=50001),
    ],
    ids=["exporter", "domain", "port"],
)
def test_one_number_means_different_things_in_different_places(place):
    records, _ = decode(v9(template(ONE)), place(template(OTHER)), v9(data(ONE)), place(data(OTHER)))
    assert records.bytes.tolist() == [100, 200]


def test_a_template_does_not_serve_another_exporter_or_domain():
    records, tally = decode(
        v9(template(ONE)), v9(data(ONE), domain=1), Sent(v9(data(ONE)), sender="192.0.2.2")
    )
    assert (records.size, tally.skipped[NO_TEMPLATE]) == (0, 2)
    assert tally.details["exporters"]["192.0.2.2"]["undecodable"] == 1


def test_an_exporter_may_send_each_datagram_from_a_new_port():
    records, tally = decode(
        v9(template(ONE)), *(Sent(v9(data(ONE)), port=port) for port in range(1000, 3000))
    )
    assert (records.size, dict(tally.skipped)) == (2000, {})


def test_a_template_can_be_redefined_back_and_forth_even_within_a_datagram():
    records, _ = decode(
        v9(described(ONE)), v9(data(ONE), described(OTHER)), v9(described(ONE)), v9(data(ONE))
    )
    assert records.bytes.tolist() == [100, 100, 200, 100, 100]


def test_early_data_is_read_with_the_first_template_to_come_and_keeps_its_own_time():
    records, tally = decode(v9(data(ONE), now=NOW - 5), v9(template(ONE)), v9(template(OTHER)))
    assert (records.bytes.tolist(), x.seconds(records.end_ns), dict(tally.skipped)) == ([100], [-5], {})


def test_early_data_waits_for_half_an_hour(monkeypatch):
    monkeypatch.setattr("anomaly.ingest.exports.reader.udp_datagrams", x.one_at_a_time)
    early = [Sent(v9(data(ONE), now=NOW + at), NOW + at) for at in (0, 1000, 1900)]
    records, tally = decode(*early, Sent(v9(template(ONE), now=NOW + 1901), NOW + 1901))
    assert (x.seconds(records.end_ns), tally.skipped[NO_TEMPLATE]) == ([1000, 1900], 1)


def test_the_oldest_early_data_makes_room_for_the_newest(monkeypatch):
    monkeypatch.setattr(waiting, "MAX_BYTES", 5000)
    records, tally = decode(*(v9(data({BYTES: n, PACKETS: 1})) for n in range(100)), v9(template(ONE)))
    assert 0 < records.size < 10
    assert records.bytes.tolist() == list(range(100 - records.size, 100))
    assert tally.skipped[NO_TEMPLATE] == 100 - records.size


def test_sets_beside_one_without_a_template_are_read():
    records, tally = decode(v9(template(ONE), data(OTHER, number=999), data(ONE)))
    assert (records.size, tally.skipped[NO_TEMPLATE]) == (1, 1)
    assert tally.warnings == [f"exporter 192.0.2.1, template 999: {NO_TEMPLATE}"]


@pytest.mark.parametrize("number", [256, 2], ids=["one", "all"])
def test_a_withdrawal_holds_in_a_file_but_not_over_udp(number):
    withdrawal = x.flow_set(2, struct.pack(">HH", number, 0))
    messages = [ipfix(described(ONE, version=10)), ipfix(withdrawal, data(ONE), sequence=1)]
    assert decode(*messages)[0].size == 2
    assert x.read_file(b"".join(messages))[0].size == 1


def test_templates_and_rates_are_carried_to_the_next_file_of_a_set():
    carried = {}
    x.read_file(x.capture([v9(template(PLAIN), x.options({1: 0}, {x.INTERVAL: 10}))]), carried)
    records, tally = x.read_file(x.capture([v9(data(PLAIN))]), carried)
    assert records.bytes.tolist() == [10_000]
    assert tally.details["exporters"]["192.0.2.1"]["datagrams"] == 1


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (struct.pack(">4H", 257, 2, 1, 4), "malformed template"),
        (struct.pack(">4H", 257, 1, 1, 0), "malformed template"),
        (struct.pack(">4H", 17, 1, 1, 4), "malformed template"),
        (struct.pack(">HH", 257, MAX_FIELDS + 1) + bytes(5000), "template of more than 1,024 fields"),
    ],
)
def test_a_bad_template_is_counted_and_spoils_nothing_else(body, cause):
    bad = x.flow_set(0, template(ONE)[4:] + body)
    records, tally = decode(v9(bad, data(ONE)), v9(bad, data(ONE)))
    assert (records.size, dict(tally.skipped)) == (2, {cause: 2})


def test_the_longest_template_is_read():
    record = {1000 + index: (0, 1) for index in range(MAX_FIELDS - 2)} | ONE
    assert decode(v9(described(record)))[0].bytes.tolist() == [100]


def test_one_exporter_cannot_take_the_room_of_others(monkeypatch):
    monkeypatch.setattr(exporters, "MAX_ANNOUNCED_EACH", 20)
    greedy = v9(*(described(ONE, number=number) for number in range(256, 300)))
    records, tally = decode(greedy, Sent(v9(described(OTHER)), sender="192.0.2.2"))
    assert records.bytes.tolist() == [100] * 10 + [200]
    assert tally.skipped["template beyond the limit"] == tally.skipped[NO_TEMPLATE] == 34
