import json

import numpy as np
import pytest
from click.testing import CliRunner

from anomaly.cli.main import main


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
    assert "Mbit/s to overflow a buffer of 10 MB with probability at most 1e-06" in lines[0]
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
