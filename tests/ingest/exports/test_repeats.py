from anomaly.ingest.exports.accounts import SEEN_TWICE
from tests.support import exports as x
from tests.support.exports import NOW, PLAIN, decode, described, ipfix, seconds, v9

CREATED, DELETED, UPDATED = 1, 2, 5


def asa(event, at, sent, answered, connection=1):
    times = {x.START_MS: (NOW - 199 - connection) * 1000, 323: (NOW + at) * 1000}
    return {
        148: connection,
        x.SRC: "10.0.0.1",
        x.DST: "10.0.0.2",
        233: event,
        231: sent,
        232: answered,
    } | times


def test_a_firewalls_teardown_does_not_repeat_its_last_update():
    events = [asa(CREATED, -200, 0, 0), asa(UPDATED, -5, 100, 900), asa(DELETED, -5, 100, 900)]
    records, tally = decode(
        *(v9(described(event)) for event in events), v9(described(asa(DELETED, 0, 100, 900, 2)))
    )
    assert (tally.records, tally.bytes, records.flows.sum()) == (4, 2000, 2)


def test_a_firewalls_updates_each_cover_the_time_since_the_last():
    records, _ = decode(v9(described(*(asa(UPDATED, at, 100, 0) for at in (-120, -60, 0)))))
    assert (records.bytes.tolist(), seconds(records.start_ns)) == ([100] * 3, [-200, -120, -60])


def test_running_totals_become_what_is_new():
    def total(start, end, count):
        return {x.SRC: "10.0.0.1", 85: count * 100, 86: count, 150: NOW + start, 151: NOW + end}

    flows = total(-180, -120, 10), total(-180, -60, 25), total(-180, -30, 26), total(-20, 0, 40)
    records, _ = decode(ipfix(described(*flows, version=10)))
    assert (records.packets.tolist(), records.flows.tolist()) == ([10, 15, 1, 40], [1, 0, 0, 1])
    assert seconds(records.start_ns) == [-180, -120, -60, -20]


def crossing(direction, entered):
    return PLAIN | {x.DIRECTION: direction, x.INPUT: entered, x.OUTPUT: 9}


BOTH_WAYS = v9(described(crossing(0, 1), crossing(1, 1), crossing(1, 2)))


def test_traffic_seen_on_ingress_and_egress_is_pointed_out():
    records, tally = decode(BOTH_WAYS)
    assert (records.size, tally.details["exporters"]["192.0.2.1"]["seen_twice"]) == (3, 1)
    assert "set deduplicate" in tally.warnings[0]


def test_deduplicating_keeps_egress_records_that_are_the_only_sighting():
    other = x.Sent(v9(described(crossing(1, 1))), sender="192.0.2.2")
    records, tally = decode(BOTH_WAYS, other, deduplicate=True)
    assert (records.interface.tolist(), dict(tally.skipped), tally.warnings) == (
        [1, 2, 1],
        {SEEN_TWICE: 1},
        [],
    )
    assert tally.details["exporters"]["192.0.2.1"]["records"] == 2


def test_sflow_on_ingress_and_egress():
    samples = (x.sample(x.raw_header(x.tcp_frame()), source=source, entered=3, left=4) for source in (3, 4))
    assert decode(x.sflow(*samples), deduplicate=True)[0].size == 1
