import subprocess
import sys

import pytest

from anomaly.cli.main import COMMANDS
from tests.support.commands import anomaly

LIST_IMPORTS = """
import sys
from anomaly.cli.main import main
main(sys.argv[1:], standalone_mode=False)
print(*sys.modules)
"""


def imported_by(*words):
    done = subprocess.run(
        [sys.executable, "-c", LIST_IMPORTS, *words], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


def test_help_loads_nothing_heavy():
    assert not imported_by("--help") & {"numpy", "pydantic", "rich"}


def test_a_capture_replay_loads_only_what_it_needs(flooded):
    assert not imported_by("replay", flooded) & {"pandas", "scapy", "fastapi", "kafka", "plotly"}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_is_listed_and_shows_an_example(name):
    assert f"  {name} " in anomaly("--help").stdout
    assert f"  anomaly {name}" in anomaly(name, "--help").stdout


def test_shell_completion(monkeypatch):
    monkeypatch.setenv("_MAIN_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", "anomaly replay --fa")
    monkeypatch.setenv("COMP_CWORD", "2")
    assert anomaly().stdout.split() == ["plain,--false-alarms"]
