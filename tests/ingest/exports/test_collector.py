import socket
import time

import pytest

from anomaly.core.errors import AnomalyError
from anomaly.core.state import decode, encode
from anomaly.ingest.exports import collector as collecting
from anomaly.ingest.exports import receiver, udp
from anomaly.ingest.exports.collector import KERNEL_DROPS, QUEUE_DROPS, Collector
from anomaly.ingest.exports.netflow import NO_TEMPLATE
from anomaly.ingest.exports.settings import ExportSettings
from anomaly.ingest.records import join_records
from tests.support import exports as x
from tests.support.exports import NOW, PLAIN, send, v5, v9


def collector_on(host="127.0.0.1", **settings):
    return Collector(host, 0, ExportSettings(**settings))


def rows_of(batches):
    return join_records([batch.rows for batch in batches])


def decoded(collector, datagrams):
    """Poll until so many have been decoded, and give what came out meanwhile."""
    batches, deadline = [], time.monotonic() + 120
    while collector.tally.details["datagrams"] < datagrams and time.monotonic() < deadline:
        batches += collector.poll(0.01)
    return batches


@pytest.mark.parametrize("gatherer", [udp.gatherer, udp.PlainGatherer])
@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_all_protocols_on_one_port(monkeypatch, gatherer, host):
    monkeypatch.setattr(receiver, "gatherer", gatherer)
    if host == "::1" and not has_ipv6():
        host = "127.0.0.1"
    largest = x.ipfix(x.described(*[PLAIN] * 4000, version=10))
    with collector_on(host) as collector:
        send(collector, v5(2), b"", v9(x.described(PLAIN)), largest, x.sflow(x.sample(rate=5)))
        batches = collector.drain()
    assert {batch.kind for batch in batches} == {"flows"}
    assert (rows_of(batches).size, collector.tally.records, collector.tally.packets) == (4004, 4004, 40_035)
    assert list(collector.tally.details["exporters"]) == [host, "198.51.100.9"]
    assert sum(collector.tally.skipped.values()) == 1


def has_ipv6():
    try:
        udp.bound_socket("::1", 0).close()
    except OSError:
        return False
    return True


def test_a_replay_is_held_while_it_lasts_and_comes_out_sorted(monkeypatch):
    monkeypatch.setattr(collecting, "_QUIET_SECONDS", 600)
    with collector_on(hold=600) as collector:
        for count, age in enumerate([0, 3000, 50, 4000], 1):
            send(collector, v5(now=NOW + 10 * count, first=x.UPTIME - age * 1000))
            assert decoded(collector, count) == []
        monkeypatch.setattr(collecting, "_QUIET_SECONDS", 0.1)
        assert x.seconds(rows_of(collector.poll(60)).start_ns) == [-3960, -2980, -20, 10]
        assert collector.idle_seconds >= 0.1


def test_an_exporter_that_is_on_time_is_not_kept_waiting(monkeypatch):
    monkeypatch.setattr(collecting, "_QUIET_SECONDS", 600)
    with collector_on(hold=600) as collector:
        send(collector, v5(now=int(time.time())))
        assert rows_of(collector.poll(60)).size == 1


def test_the_hold_is_bounded(monkeypatch):
    monkeypatch.setattr(collecting, "MAX_HELD_ROWS", 1000)
    with collector_on(hold=600) as collector:
        send(collector, *[v5(30)] * 40)
        assert rows_of(decoded(collector, 40)).size > 0


def test_a_clock_that_is_ahead_is_corrected_before_it_can_make_others_late():
    with collector_on() as collector:
        before = time.time()
        send(collector, v5(now=int(before) + 3 * 3600))
        assert before - 2 <= rows_of(collector.drain()).end_ns[0] / 1e9 <= time.time() + 2


def test_a_snapshot_keeps_templates_rates_held_records_and_waiting_sets():
    other = {x.PACKETS: 3, x.BYTES: 4}
    with collector_on(hold=600) as first:
        send(first, v9(x.options({1: 0}, {x.INTERVAL: 10}), x.described(PLAIN), x.data(other, number=400)))
        given = decoded(first, 1)
        saved = encode(first.snapshot(), "test", 1)
    second = collector_on()
    second.restore(decode(saved, "test", 1))
    with second:
        send(second, v9(x.data(PLAIN), x.template(other, number=400)))
        assert sorted(rows_of(given + second.drain()).bytes.tolist()) == [40, 10_000, 10_000]
    assert dict(second.tally.skipped) == {}


def test_a_set_without_a_template_is_counted_at_the_stop():
    with collector_on() as collector:
        send(collector, v9(x.data(PLAIN)))
        assert collector.drain() == []
    assert dict(collector.tally.skipped) == {NO_TEMPLATE: 1}


def test_every_datagram_is_either_read_or_counted_as_dropped_by_the_kernel(monkeypatch):
    monkeypatch.setattr(udp, "BUFFER_BYTES", 8192)
    start = receiver.Receiver.start
    monkeypatch.setattr(
        receiver.Receiver, "start", lambda self: (send(collector, *[v5(30)] * 100), start(self))
    )
    collector = collector_on()
    with collector:
        collector.drain()
    dropped = collector.tally.skipped[KERNEL_DROPS]
    assert 0 < dropped == collector.tally.details["socket_drops"] == 100 - collector.tally.records // 30


def test_a_full_queue_drops_and_says_so(monkeypatch):
    monkeypatch.setattr(receiver, "QUEUE_BYTES", 1000)
    with collector_on() as collector:
        send(collector, *[v5(30)] * 20)
        assert collector.drain() == []
    assert collector.tally.skipped[QUEUE_DROPS] == collector.tally.details["socket_drops"] == 20


def test_a_port_in_use_is_named():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        collector = Collector("127.0.0.1", port, ExportSettings())
        with (
            pytest.raises(AnomalyError, match=f"udp://127.0.0.1:{port}: cannot listen.*another collector"),
            collector,
        ):
            pass


def test_a_clock_that_is_behind_joins_those_on_time_from_its_first_datagram():
    with collector_on() as collector:
        before = int(time.time())
        send(collector, v5(now=before - 5 * 3600), x.sflow(x.sample()))
        ends = rows_of(collector.drain()).end_ns / 1e9
    assert len(ends) == 2
    assert before - 2 <= ends.min() <= ends.max() <= time.time() + 2
