import gzip
import json
import os
import resource
import struct
import sys
import threading

import numpy as np
import pytest
import zstandard

from anomaly.core.errors import AnomalyError
from anomaly.core.protocols import UDP
from anomaly.core.units import SECOND_NS
from anomaly.demo.packets import hosts, make_packets, write_pcap
from anomaly.ingest.capture import container, reader
from anomaly.ingest.inputs import open_inputs, read_inputs
from anomaly.ingest.settings import InputSettings
from anomaly.runtime.reference import save_reference
from tests.support.captures import EPOCH, pcap, read_paths, write_udp
from tests.support.console import three_alerts, write_store

FLOWS = "timestamp,src_addr,dst_addr,bytes\n2024-01-01T00:00:0{}Z,10.0.0.1,10.0.0.2,100\n"
SERIES = "time,value\n2024-01-01T00:00:00Z,1\n2024-01-01T00:01:00Z,2\n"


def seconds_of(records):
    return ((records.start_ns - EPOCH * SECOND_NS) / SECOND_NS).tolist()


@pytest.fixture
def few_descriptors():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 40, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_a_rotated_set_is_ordered_by_time_and_is_one_capture(tmp_path):
    for name, seconds, compress in [
        ("x1", [4, 5], gzip.compress),
        ("x10", [0, 1], bytes),
        ("x2", [2, 3], zstandard.compress),
    ]:
        path = write_udp(tmp_path / name, seconds)
        path.write_bytes(compress(path.read_bytes()))
    records, tallies = read_paths(tmp_path)
    assert seconds_of(records) == [0, 1, 2, 3, 4, 5]
    assert records.flows.tolist() == [1, 0, 0, 0, 0, 0]
    assert [(tally.records, tally.warnings) for tally in tallies] == [(2, [])] * 3


def test_two_taps_are_merged_across_many_batches(tmp_path):
    rng = np.random.default_rng(1)
    taps = [np.sort(rng.uniform(start, 500, count)) for start, count in [(0, 120_000), (100, 50_000)]]
    records, _ = read_paths(*(write_udp(tmp_path / str(n), times, port=n) for n, times in enumerate(taps)))
    assert np.bincount(records.src_port).tolist() == [120_000, 50_000]
    assert (np.diff(records.start_ns) >= 0).all()


@pytest.mark.parametrize("wild", [-1e9, 1e9])
def test_wild_timestamps_do_not_upset_a_merge(tmp_path, wild):
    times = np.arange(100_000) / 100
    other = write_udp(tmp_path / "b", times)
    (each,) = open_inputs([other], InputSettings())
    batch_ends = np.cumsum([batch.rows.size for batch in each.batches()])
    times[[0, 777, batch_ends[0] - 1, batch_ends[1]]] = wild
    records, _ = read_paths(write_udp(tmp_path / "a", times), other)
    sane = np.array([second for second in seconds_of(records) if second != wild])
    assert len(sane) == 200_000 - 4
    assert (np.maximum.accumulate(sane) - sane).max() < 0.05


@pytest.mark.parametrize("length", [0.5, 1000], ids=["rotated", "overlapping"])
def test_many_files_need_few_descriptors(tmp_path, few_descriptors, monkeypatch, length):
    # Small batches keep each file open past its first read, as a large file would be.
    monkeypatch.setattr(container, "MAX_FRAMES", 2)
    monkeypatch.setattr(reader, "SMALLEST_BATCH", 2)
    for number in range(80):
        write_udp(tmp_path / str(number), np.linspace(number, number + length, 8))
    records, _ = read_paths(tmp_path)
    assert records.size == 640
    assert (np.diff(records.start_ns) >= 0).all()


def test_unrelated_files_in_a_folder_are_skipped_aloud(tmp_path):
    (tmp_path / "day").mkdir()
    write_udp(tmp_path / "day/a.pcap", [1])
    write_udp(tmp_path / ".a.pcap.partial", [1])
    (tmp_path / "README").write_text("Captures from the lab.\n\nAsk before deleting, please.\n")
    (tmp_path / "new.pcap").touch()
    (tmp_path / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    records, (tally,) = read_paths(tmp_path)
    assert (records.size, tally.skipped.total()) == (1, 5)
    assert tally.warnings[0].endswith(".a.pcap.partial, README, loop, new.pcap, pipe")
    with pytest.raises(AnomalyError, match="README"):
        read_paths(tmp_path / "day/a.pcap", tmp_path / "README")


def test_a_file_given_twice_is_read_once(tmp_path):
    (tmp_path / "latest").symlink_to(write_udp(tmp_path / "a", [1]))
    records, (tally,) = read_paths(tmp_path)
    assert records.size == 1
    assert "read once" in tally.warnings[0]


def test_nothing_to_read_is_an_error(tmp_path):
    with pytest.raises(AnomalyError, match="folder holds no capture"):
        read_paths(tmp_path)
    with pytest.raises(AnomalyError, match="missing: cannot be read: No such file"):
        read_paths(tmp_path / "missing")
    (tmp_path / "empty").touch()
    with pytest.raises(AnomalyError, match="empty: the input is empty"):
        read_paths(tmp_path / "empty")
    with pytest.raises(AnomalyError, match="only once"):
        read_paths("-", "-")


def test_the_newest_files_of_a_set_may_still_be_empty(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "header").write_bytes(pcap([]))
    records, tallies = read_paths(tmp_path / "empty", tmp_path / "header", write_udp(tmp_path / "a", [1]))
    assert records.size == 1
    assert [tally.warnings for tally in tallies] == [
        ["the input is empty"],
        ["the capture holds no packets"],
        [],
    ]


def test_kinds_cannot_be_mixed(tmp_path):
    (tmp_path / "flows").write_text(FLOWS.format(1))
    (tmp_path / "series").write_text(SERIES)
    with pytest.raises(AnomalyError, match=r"a holds packets and .*flows holds flow records"):
        read_paths(tmp_path / "flows", write_udp(tmp_path / "a", [1]))
    with pytest.raises(AnomalyError, match=r"flows holds flow records and .*series holds rate series"):
        read_paths(tmp_path / "flows", tmp_path / "series")


def test_logs_are_sorted_together(tmp_path):
    (tmp_path / "a").write_text(FLOWS.format(5))
    (tmp_path / "b").write_bytes(gzip.compress(FLOWS.format(2).encode()))
    records, _ = read_paths(tmp_path)
    assert (records.start_ns // SECOND_NS % 60).tolist() == [2, 5]


def test_templates_carry_over_to_the_next_file_of_an_export_capture(tmp_path):
    header = struct.pack(">HHIIII", 9, 1, 0, EPOCH, 0, 0)
    template = struct.pack(">10H", 0, 20, 256, 3, 8, 4, 12, 4, 1, 4)  # two addresses and a count of bytes
    data = struct.pack(">HHIII", 256, 16, 1, 2, 1234)
    for name, second, flow_set in [("b", 0, template), ("a", 100, data)]:
        message = header + flow_set
        ends = {"src": hosts("10.0.0.1"), "dst": hosts("10.0.0.2"), "protocol": UDP}
        packets = make_packets(
            [(EPOCH + second) * SECOND_NS], **ends, payload=message, payload_bytes=len(message)
        )
        write_pcap(tmp_path / name, [packets])
    (batch,) = read_inputs(open_inputs([tmp_path], InputSettings(read_as="exports")))
    assert batch.rows.bytes.tolist() == [1234]


def test_progress_is_in_stored_bytes_and_a_cut_is_counted_once(tmp_path):
    path = write_udp(tmp_path / "a", range(100))
    path.write_bytes(gzip.compress(path.read_bytes())[:-4])
    (each,) = open_inputs([path], InputSettings())
    assert (each.position, each.size, each.is_capture) == (0, path.stat().st_size, True)
    assert sum(batch.rows.size for batch in each.batches()) == 100
    assert (each.position, each.tally.skipped.total()) == (each.size, 1)


def test_a_named_pipe_is_merged_with_files(tmp_path):
    data = gzip.compress(write_udp(tmp_path / "source", [1, 3]).read_bytes())
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[data])
    writer.start()
    records, _ = read_paths(tmp_path / "pipe", write_udp(tmp_path / "a", [0, 2]))
    writer.join()
    assert seconds_of(records) == [0, 1, 2, 3]


@pytest.mark.timeout(120)
def test_standard_input_is_passed_on_while_it_is_still_open(monkeypatch):
    reading, writing = os.pipe()
    data = pcap([b"one", b"two"])
    with open(reading) as stdin, open(writing, "wb", buffering=0) as tcpdump:
        monkeypatch.setattr(sys, "stdin", stdin)
        tcpdump.write(data[:-2])
        (each,) = open_inputs(["-"], InputSettings())
        batches = read_inputs([each])
        assert seconds_of(next(batches).rows) == [0.000007]
        tcpdump.write(data[-2:])
        assert seconds_of(next(batches).rows) == [1.000007]
        tcpdump.close()
        assert not list(batches)
    assert (each.path, each.size, each.tally.warnings) == (None, None, [])


@pytest.mark.parametrize(("day", "names"), [("01", ("backup", "uplink")), ("02", ("value",))])
def test_unnamed_series_are_joined_only_if_they_follow_each_other(tmp_path, day, names):
    (tmp_path / "uplink.csv").write_text(SERIES)
    (tmp_path / "backup.csv.gz").write_bytes(gzip.compress(SERIES.replace("01T", f"{day}T").encode()))
    inputs = open_inputs([tmp_path], InputSettings())
    assert [batch.rows.names for batch in read_inputs(inputs)] == [names]
    assert [each.tally.records for each in inputs] == [2, 2]


def test_our_own_outputs_are_not_taken_for_traffic(tmp_path):
    write_udp(tmp_path / "capture.pcap", [0, 1])
    write_store(tmp_path / "alerts.db", three_alerts())
    (tmp_path / "alerts.jsonl").write_text(json.dumps(three_alerts()[0]) + "\n")
    save_reference(tmp_path / "normal.ref", {})
    assert [each.path.name for each in open_inputs([tmp_path], InputSettings())] == ["capture.pcap"]
    for name in ("alerts.db", "alerts.jsonl", "normal.ref"):
        with pytest.raises(AnomalyError, match="not traffic"):
            read_paths(tmp_path / name)
