import json

import numpy as np
import pytest
from click.testing import CliRunner

from anomaly.cli.main import main
from anomaly.core.units import parse_time


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def write_series(path, megabits):
    path.write_text(
        "time,value\n" + "".join(f"{1_700_000_000 + k},{1e6 * v:.0f}\n" for k, v in enumerate(megabits))
    )
    return path


@pytest.fixture
def series(tmp_path):
    return write_series(tmp_path / "link.csv", np.random.default_rng(0).uniform(10, 50, 1000))


@pytest.mark.parametrize(("capacity", "sources"), [("32Mbit/s", 0), ("60Mbit/s", 1), ("100Mbit/s", 2)])
def test_size_and_admission(series, capacity, sources):
    answer = json.loads(run("size", series, "--buffer", "10MB", "--capacity", capacity, "--json").stdout)
    assert 30e6 < answer["trace"]["capacity"] < answer["capacity"] < 50e6
    assert (answer["admission"]["sources"], answer["admission"]["admit_another"]) == (sources, sources == 2)


def test_the_text_leads_with_the_answer(series):
    lines = run("size", series, "--buffer", "10MB", "--capacity", "1Gbit/s").stdout.splitlines()
    assert "Mbit/s, so that a buffer of 10 MB overflows with probability at most 1e-06" in lines[0]
    assert "One more such source can be admitted" in lines[-2]


@pytest.mark.parametrize(
    "option", [("--buffer", "0"), ("--overflow", "1"), ("--overflow", "nan"), ("--slot", "0s")]
)
def test_bad_usage(series, option):
    assert run("size", series, "--buffer", "1MB", *option).exit_code == 2


def test_bellcore_disagrees_at_short_slots_but_not_at_the_chosen_one(shared):
    result = run("size", shared / "replay/bellcore-packets.txt.gz", "--buffer", "100kB", "--json")
    answer = json.loads(result.stdout)
    fits = {fit["slot_seconds"]: fit for fit in answer["estimates"]}
    assert fits[0.001]["disagrees"] and fits[0.01]["disagrees"] and "disagree" in result.stderr
    assert fits[answer["slot_seconds"]]["trace"]["overflow"] == 0
    assert answer["trace"]["capacity"] < answer["capacity"] < 1.5 * answer["trace"]["capacity"]


def test_replay_warns_before_the_link_overflows(tmp_path):
    megabits = np.interp(np.arange(600), [0, 100, 300, 320, 340], [40, 40, 120, 120, 40])
    path = write_series(tmp_path / "link.csv", megabits)
    result = run("replay", path, "--capacity", "100Mbit/s", "--buffer", "1MB", "--alerts", "-")
    alerts = [alert for alert in map(json.loads, result.stdout.splitlines()) if alert["kind"] == "capacity"]
    assert len({alert["id"] for alert in alerts}) == 1
    assert (alerts[0]["expected"], alerts[-1]["close_reason"]) == (100e6, "recovered")
    # The load passes the capacity after 250 s, and the buffer is full after 256.
    assert 230 < parse_time(alerts[0]["detected_at"]) / 1e9 - 1_700_000_000 <= 250
