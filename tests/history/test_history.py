import json
import os
import signal
import time

import duckdb
import pytest

from tests.support.commands import anomaly, messages_in, write_capture
from tests.support.records import background, merged, syn_flood
from tests.support.service import publish, traffic


def query(folder, *words):
    return [json.loads(line) for line in anomaly("query", folder, "--json", *words).stdout.splitlines()]


def sums(groups):
    return tuple(sum(group[key] for group in groups) for key in ("packets", "bytes"))


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    folder, rows = (
        tmp_path_factory.mktemp("history"),
        merged(background(300, rate=40), syn_flood(200, 10, 900)),
    )
    anomaly("replay", write_capture(folder / "c.pcap", rows), "--history", folder / "h")
    return folder, json.loads(anomaly("inspect", folder / "c.pcap", "--json").stdout)


@pytest.mark.parametrize("key", ["peer", "src", "dst", "port", "protocol", "time"])
def test_unfiltered_sums_are_those_of_inspect(kept, key):
    folder, tally = kept
    assert sums(query(folder / "h", "--by", key)) == (tally["packets"], tally["bytes"])


def test_filters_select_and_any_reader_of_parquet_agrees(kept):
    folder, tally = kept
    assert query(folder / "h", "--address", "10.9.9.0/24", "--protocol", "tcp", "--by", "dst") == [
        {"dst": "10.9.9.9", "packets": 9000, "bytes": 9000 * 60, "flows": 9000}
    ]
    assert query(folder / "h", "--address", "10.9.9.99") == []
    found = duckdb.execute("SELECT sum(packets) FROM read_parquet(?)", [f"{folder}/h/flows/*/*.parquet"])
    assert found.fetchall()[0] == (tally["packets"],)


def test_a_folder_of_a_later_version_is_refused(tmp_path, kept):
    (tmp_path / "format.json").write_text((kept[0] / "h/format.json").read_text().replace("1", "99"))
    assert "99" in anomaly("query", tmp_path, exit_code=1).output


def test_a_spoofed_flood_is_kept_as_sums_and_says_so(launch, tmp_path):
    rows = merged(background(120, rate=40), syn_flood(60, 20, 8000))
    write_capture(tmp_path / "c.pcap", rows)
    (tmp_path / "p.toml").write_text('source.from = "c.pcap"\nhistory = { folder = "h", max_rate = "200/s" }')
    launch("run", "p.toml").end()
    assert sums(query(tmp_path / "h", "--by", "dst"))[0] == len(rows.bytes)
    found = duckdb.execute("SELECT count(*) FROM read_parquet(?)", [f"{tmp_path}/h/flows/*/*.parquet"])
    assert found.fetchall()[0][0] < 40_000
    assert "as sums" in anomaly("query", tmp_path / "h", "--by", "dst").output


def test_kills_lose_and_double_nothing(launch, kafka, tmp_path):
    url, parts = kafka.url(1), traffic()
    run = "run", "--from", url, "--state", "s", "--history", "h"
    for some in (parts[:7], parts[7:15]):
        publish(kafka, url, some)
        service = launch(*run)
        service.wait_until(lambda service=service: service.metric("anomaly_records_total") > 5000)
        service.end(signal.SIGKILL)
    publish(kafka, url, parts[15:])
    launch(*run, "--until-idle", "2s").end()
    assert sums(query(tmp_path / "h", "--by", "protocol"))[0] == sum(len(part.rows.bytes) for part in parts)


def test_the_oldest_flows_go_when_the_folder_is_full(tmp_path):
    for hour in range(6):
        capture = write_capture(tmp_path / "c.pcap", syn_flood(7200 * hour, 20, 2000, seed=hour))
        anomaly("replay", capture, "--history", tmp_path / "h", "--history-size", "2MB")
    assert sum(path.stat().st_size for path in (tmp_path / "h").rglob("*.parquet")) <= 2e6
    starts = query(tmp_path / "h", "--by", "time", "--step", "10s", "--port", "80")
    assert 0 < sums(starts)[0] <= 6 * 40_000


def test_a_full_disk_stops_the_history_and_not_the_detection(kept, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    anomaly("replay", write_capture(tmp_path / "c.pcap", background(5)), "--history", tmp_path / "h")
    monkeypatch.setattr("os.fsync", fail)
    result = anomaly(
        "replay", kept[0] / "c.pcap", "--history", tmp_path / "h", "--alerts", tmp_path / "a.jsonl"
    )
    assert "No space left" in result.output
    assert messages_in(tmp_path / "a.jsonl")[0]["address"] == "10.9.9.9"


def test_old_flows_expire_before_their_sums(tmp_path):
    def replay_after(days, hour):
        for path in (tmp_path / "h").rglob("*.parquet"):
            os.utime(path, (time.time(), path.stat().st_mtime - days * 86400))
        capture = write_capture(tmp_path / "c.pcap", syn_flood(7200 * hour, 1, 100, f"10.9.9.{hour}"))
        anomaly("replay", capture, "--history", tmp_path / "h")
        flows = duckdb.execute(
            "SELECT sum(packets) FROM read_parquet(?)", [f"{tmp_path}/h/flows/*/*.parquet"]
        )
        return flows.fetchall()[0][0], sums(query(tmp_path / "h", "--by", "dst"))[0]

    assert replay_after(0, 1) == (100, 100)
    assert replay_after(29, 2) == (200, 200)
    assert replay_after(2, 3) == (200, 300)
    assert replay_after(380, 4) == (100, 300)
