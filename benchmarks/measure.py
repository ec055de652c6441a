"""Whole processes, measured from outside."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from typing import NamedTuple

ANOMALY = (sys.executable, "-m", "anomaly")
_AS_INSTALLED = {"PYTHONDONTWRITEBYTECODE": ""}  # pip compiles what it installs, but not a checkout

# A forked child starts with its parent's peak memory, so a fresh small interpreter does the measuring.
_WATCHER = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
seconds = time.perf_counter() - began
with open(sys.argv[1], "w") as file:
    print(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    stdout: str


def measure(command: Sequence[object], env: dict[str, str] | None = None) -> Cost:
    words = [str(word) for word in command]
    with tempfile.NamedTemporaryFile("r") as figures:
        done = subprocess.run(
            [sys.executable, "-S", "-c", _WATCHER, figures.name, *words],
            capture_output=True,
            text=True,
            errors="replace",  # tcpdump writes a capture
            env=os.environ | _AS_INSTALLED | (env or {}),
        )
        if done.returncode:
            raise SystemExit(f"{' '.join(words)} failed:\n{done.stderr[-2000:]}")
        seconds, cpu_seconds, peak_mb = map(float, figures.read().split())
    return Cost(seconds, cpu_seconds, peak_mb, done.stdout)


def best_of(runs: int, command: Sequence[object]) -> Cost:
    """The quickest run, since other work on the machine only ever adds time."""
    return min(measure(command) for _ in range(runs))


def require(*programs: str) -> None:
    missing = [program for program in programs if not shutil.which(program)]
    if missing:
        raise SystemExit(
            f"Not found: {', '.join(missing)}. On Debian: apt-get install fastnetmon nfdump tcpdump tshark"
        )


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown, ready for the docs."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
