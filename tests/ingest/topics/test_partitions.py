import json
from contextlib import closing
from types import SimpleNamespace

import pytest
from kafka import KafkaAdminClient

from anomaly.core.kafka import ensure_topic
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.tally import Tally
from anomaly.ingest.topics import partitions as module
from anomaly.ingest.topics import stalls
from anomaly.ingest.topics.decode_ahead import TurnDecoder
from anomaly.ingest.topics.decoding import decode_payloads
from anomaly.ingest.topics.partitions import Partitions
from tests.support.kafka import CLIENTS
from tests.support.service import wait_for


def opened(kafka, url, client="auto", state=None):
    partitions = Partitions(kafka.topic(url), client, tally := Tally(url))
    if state:
        partitions.restore(state)
    partitions.surveyor.start()
    return partitions, tally


def read(partitions, partition, count):
    payloads = []

    def turn():
        partitions.fetch(0.01)
        while partition in partitions.queues and partitions.queues[partition].messages:
            payloads.extend(partitions.take(partition).payloads)
        return len(payloads) >= count

    wait_for(turn)
    return payloads


@pytest.mark.parametrize("client", CLIENTS)
def test_a_partition_that_is_not_taken_from_is_paused_and_loses_nothing(kafka, monkeypatch, client):
    monkeypatch.setattr(module, "_QUEUED_BYTES", 0)
    monkeypatch.setattr(module, "_LEAST_QUEUE_BYTES", 1000)
    url, values = kafka.url(2), [b"%0100d" % number for number in range(200)]
    kafka.write(url, values[:100], partition=0)
    partitions, _ = opened(kafka, url, client)
    with closing(partitions):
        wait_for(lambda: partitions.fetch(0.01) or partitions.queues[0].paused)
        queued = partitions.queues[0].size
        kafka.write(url, values[100:], partition=0)
        kafka.write(url, [b"other"], partition=1)
        assert read(partitions, 1, 1) == [b"other"]
        assert partitions.queues[0].size == queued
        assert read(partitions, 0, 200) == values


@pytest.mark.parametrize("client", CLIENTS)
def test_a_partition_that_is_added_is_read_from_its_start(kafka, client):
    url = kafka.url(1)
    kafka.write(url, [b"first"])
    partitions, _ = opened(kafka, url, client)
    with closing(partitions), KafkaAdminClient(**kafka.topic(url).python_config()) as admin:
        assert read(partitions, 0, 1) == [b"first"]
        admin.create_partitions({kafka.topic(url).name: 2})
        wait_for(lambda: len(partitions.surveyor.latest.ends) == 2)
        kafka.write(url, [b"second"], partition=0)
        kafka.write(url, [b"new"], partition=1)
        assert (read(partitions, 1, 1), read(partitions, 0, 1)) == ([b"new"], [b"second"])


def test_the_offsets_of_a_deleted_topic_are_not_used_for_its_successor(kafka):
    url = kafka.url(1)
    kafka.write(url, [b"old"])
    partitions, _ = opened(kafka, url)
    with closing(partitions):
        read(partitions, 0, 1)
    with KafkaAdminClient(**kafka.topic(url).python_config()) as admin:
        admin.delete_topics([kafka.topic(url).name])
    ensure_topic(kafka.topic(url), 1)
    kafka.write(url, [b"new", b"newer"])
    partitions, tally = opened(kafka, url, state=partitions.snapshot())
    with closing(partitions):
        assert read(partitions, 0, 2) == [b"new", b"newer"]
    assert "not the topic of that name" in tally.warnings[0]


def test_events_that_are_not_flows_are_counted_but_are_no_faults():
    event = {
        "timestamp": "2023-11-14T22:13:20Z",
        "event_type": "dns",
        "src_ip": "10.0.0.1",
        "dest_ip": "10.0.0.2",
    }
    decoded = decode_payloads([json.dumps(event).encode(), b"nonsense"], LogSettings())
    assert [index for index, _ in decoded.faults] == [1]
    assert decoded.passed_over == {"event is not a flow": 1}


def test_a_turn_decoded_ahead_moves_no_position_until_it_is_taken(kafka):
    def sample(value):
        return json.dumps({"timestamp": 1_700_000_000, "point": "uplink", "value": value}).encode()

    kafka.write(url := kafka.url(1), [sample(1), sample(2)])
    partitions, _ = opened(kafka, url)
    with closing(partitions), closing(TurnDecoder(partitions, LogSettings())) as decoder:

        def has_fetched(count):
            partitions.fetch(0.01)
            return partitions.queues and partitions.queues[0].fetched_until == count

        wait_for(lambda: has_fetched(2))
        decoder.begin([0], samples=True)
        kafka.write(url, [sample(3)])
        wait_for(lambda: has_fetched(3))
        assert partitions.snapshot()["offsets"] == [[0, 0]]
        for values, offset in ([1, 2], 2), ([3], 3):
            assert decoder.take(0, True)[1].messages[0].batch.rows.value.tolist() == values
            assert partitions.snapshot()["offsets"] == [[0, offset]]


def test_lag_without_progress_is_a_failure_but_our_own_slowness_is_not(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(stalls, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    waits = stalls.Stalls()

    def failure_after(seconds, positions):
        for position in positions:
            clock[0] += seconds
            waits.note({3: position})
        return waits.failure("flows", "denied")

    assert failure_after(60, [7, 7]) is None
    assert failure_after(1, range(8, 40)) is None
    stalled = failure_after(1, [40] * 20)
    assert str(stalled) == "flows: partition 3 has unread messages, but none arrives: denied"
    assert failure_after(1, [41]) is None
