import json
import signal
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest

from anomaly.core.units import SECOND_NS, parse_time
from tests.support.commands import anomaly, messages_in, write_capture
from tests.support.engine import opened
from tests.support.records import background, syn_flood


def test_the_real_floods_reach_file_and_topic_within_three_seconds(shared, kafka, tmp_path):
    url, path = kafka.url(), tmp_path / "alerts.jsonl"
    result = anomaly("replay", shared / "replay/plant-with-floods.pcap.gz", "--alerts", path, "--alerts", url)
    victim = [alert for alert in opened(messages_in(path)) if "10.10.10" in alert["point"]]
    assert [alert["point"] for alert in victim] == ["to 10.10.10.10"] * 2
    for alert, onset in zip(victim, ["2023-03-10T10:10:00Z", "2023-03-10T10:40:00Z"], strict=True):
        assert 0 < parse_time(alert["detected_at"]) - parse_time(onset) <= 3 * SECOND_NS
    on_topic = sorted(
        (message.key.decode(), json.loads(message.value)["revision"]) for message in kafka.read(url)
    )
    assert on_topic == sorted((alert["id"], alert["revision"]) for alert in messages_in(path))
    assert "10.10.10.10" in result.stdout


def test_the_real_short_flood_is_named_without_a_baseline(shared):
    result = anomaly("replay", shared / "replay/flood-only.pcapng.gz")
    assert "Checked 36 s for floods" in result.stderr and "Not checked: other surges" in result.stderr
    assert "10.10.10.10" in result.stdout
    assert "No alerts" not in result.output


def test_standard_output_holds_only_the_alerts_when_they_go_there(flooded):
    result = anomaly("replay", flooded, "--alerts", "-")
    assert {json.loads(line)["point"] for line in result.stdout.splitlines()} == {"to 10.9.9.9"}
    assert "SYN flood" in result.stderr


def test_clean_traffic_leaves_an_empty_file(tmp_path):
    result = anomaly(
        "replay", write_capture(tmp_path / "calm.pcap", background(300)), "--alerts", tmp_path / "a"
    )
    assert (tmp_path / "a").read_text() == ""
    assert "No alerts." in result.stdout


def test_an_unreachable_broker_fails_and_leaves_the_file_whole(flooded, tmp_path):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        url = f"kafka://127.0.0.1:{refusing.getsockname()[1]}/alerts"
        result = anomaly("replay", flooded, "--alerts", url, "--alerts", tmp_path / "a", exit_code=1)
    assert url.split("/")[2] in result.stderr
    assert messages_in(tmp_path / "a")[-1]["status"] == "closed"


def test_learn_gives_a_short_input_a_verdict(tmp_path):
    reference, short = tmp_path / "normal.ref", write_capture(tmp_path / "short.pcap", syn_flood(5000, 20))
    assert "was not written" in anomaly("learn", short, "--out", reference, exit_code=1).stderr
    assert not reference.exists()
    anomaly("learn", write_capture(tmp_path / "calm.pcap", background(300)), "--out", reference)
    assert "SYN flood against 10.9.9.9" in anomaly("replay", short, "--reference", reference).stdout
    assert f"{short}: not a reference" in anomaly("replay", short, "--reference", short, exit_code=1).stderr


def test_scores_show_each_slot(flooded, tmp_path):
    anomaly("replay", flooded, "--scores", tmp_path / "scores.csv")
    scores = pd.read_csv(tmp_path / "scores.csv").query("point == 'total' and metric == 'packets'")
    assert len(scores) == 320
    calm, flood = scores.iloc[230], scores.iloc[241]
    assert calm.expected == pytest.approx(200, rel=0.1)
    assert flood.observed == pytest.approx(3200, rel=0.1)
    assert calm.score < 1 < flood.score
    assert calm.state < flood.state


def test_a_capacity_alert_needs_no_baseline(tmp_path):
    short = write_capture(tmp_path / "short.pcap", syn_flood(0, 20))
    anomaly("replay", short, "--capacity", "1Mbit/s", "--buffer", "100kB", "--alerts", tmp_path / "a")
    assert [(alert["kind"], alert["point"]) for alert in opened(messages_in(tmp_path / "a"))] == [
        ("surge", "to 10.9.9.9"),
        ("capacity", "total"),
    ]


@pytest.mark.parametrize(
    ("words", "exit_code", "message"),
    [
        (["--slot", "5"], 2, "needs a unit of time"),
        (["--slot", "0s"], 2, "slot"),
        (["--false-alarms", "never"], 2, "1/week"),
        (["--capacity", "1Gbit/s"], 2, "both --capacity and --buffer"),
        (["--timezone", "Mars/Olympus"], 2, "Mars/Olympus"),
        (["--config", "absent.toml"], 1, "absent.toml"),
        (["--report", "absent/report.html"], 1, "absent does not exist"),
        (["absent.pcap"], 1, "absent.pcap"),
    ],
)
def test_mistakes_are_named(flooded, words, exit_code, message):
    assert message in anomaly("replay", flooded, *words, exit_code=exit_code).stderr


@pytest.mark.parametrize("option", ["--alerts", "--report", "--scores"])
def test_an_input_is_never_overwritten(flooded, option):
    size = flooded.stat().st_size
    assert "is also an input" in anomaly("replay", flooded, option, flooded, exit_code=2).stderr
    assert flooded.stat().st_size == size


def test_a_point_name_cannot_drive_the_terminal(tmp_path):
    rows = [f"{1_700_000_000 + 60 * k},[red]\x1b[2J,{100 + k % 3 + 900 * (k == 400)}" for k in range(450)]
    (tmp_path / "series.csv").write_text("\n".join(["time,point,value", *rows]))
    assert "[red]\\x1b[2J" in anomaly("replay", tmp_path / "series.csv").stdout


def test_ctrl_c_on_a_pipe_keeps_what_was_read(flooded, tmp_path):
    path = tmp_path / "alerts.jsonl"
    command = [sys.executable, "-m", "anomaly", "replay", "-", "--alerts", path]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdin.write(flooded.read_bytes())
        process.stdin.flush()
        for _ in range(1200):
            if path.exists() and path.stat().st_size:
                break
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 1
        assert b"10.9.9.9" in process.stdout.read()
        assert b"interrupted" in process.stderr.read()
    assert messages_in(path)[-1]["status"] == "closed"
