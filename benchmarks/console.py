"""The CPU time that the console takes with 100,000 alerts in its store, beside the same with 100."""

import argparse
import random
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from anomaly.alerts.message import SEVERITIES, Alert
from anomaly.core.units import SECOND_NS, format_time
from anomaly.sinks.target import parse_target
from benchmarks.measure import print_table
from tests.support.alerts import make_alert
from tests.support.console import client_of, make_overview

SMALL, BATCH, RUNS = 100, 100, 5
PAGES = {
    "queue": "/",
    "queue, last page": "/?offset=1000000000",
    "severity, type and time": "/?severity=high&type=scan&since=2023-11-14T22:20:00Z&sort=newest",
    "address": "/?address=10.0.0.0/22",
    "text search, many hits": "/?q=reflectors+scan",
    "text search, one hit": "/?q=00000000000000000042",
    "one alert": "/alerts/00000000000000000042",
    "health": "/health",
    "poll for changes": "/api/v1/changes",
}


def varied_alert(number: int, chance: random.Random) -> Alert:
    def address() -> str:
        return f"10.{chance.randrange(4)}.{chance.randrange(256)}.{chance.randrange(256)}"

    victim, kind = address(), chance.choice(("scan", "reflection", "syn-flood", "outage"))
    start, end = (format_time((1_700_000_000 + 30 * number + after) * SECOND_NS) for after in (0, 25))
    return make_alert(
        id=f"{number:020}",
        status="closed",
        point=f"to {victim}",
        address=victim,
        severity=chance.choice(SEVERITIES),
        start=start,
        end=end,
        summary=f"{kind} against {victim} from 90 reflectors: 37.8k packets/s, 270 times the expected.",
        overflow={"score": 1 + chance.expovariate(0.2)},
        evidence={"type": kind, "sources": [{"value": address(), "share": 0.2} for _ in range(5)]},
    )


def seconds_of(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def timings(path: Path, count: int) -> dict[str, float]:
    chance, writing = random.Random(0), 0.0
    with closing(parse_target(str(path)).open()) as sink:
        for first in range(0, count, BATCH):
            alerts = [varied_alert(number, chance) for number in range(first, first + BATCH)]
            writing += seconds_of(partial(sink.send, alerts))
        sink.describe(make_overview())

    with client_of(path) as client:

        def get(address: str) -> None:
            client.get(address).raise_for_status()

        def triage(**body: object) -> None:
            client.post("/api/v1/triage", json=body).raise_for_status()

        found = {name: min(seconds_of(partial(get, url)) for _ in range(RUNS)) for name, url in PAGES.items()}
        found["acknowledge one"] = min(
            seconds_of(partial(triage, action="acknowledge", ids=[f"{k:020}"])) for k in range(RUNS)
        )
        found["close all"] = seconds_of(partial(triage, action="close-false", filter={}))
        found["export all as CSV"] = seconds_of(partial(get, "/api/v1/alerts.csv"))
    return found | {"store all": writing}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use 5,000 alerts")
    large = 5_000 if parser.parse_args().quick else 100_000
    with tempfile.TemporaryDirectory() as folder:
        few, many = (timings(Path(folder, f"{count}.db"), count) for count in (SMALL, large))
    print_table(
        "The console's CPU time",
        ["request", f"{SMALL} alerts, ms", f"{large:,} alerts, ms", "ratio"],
        [
            [name, f"{1e3 * few[name]:,.0f}", f"{1e3 * many[name]:,.0f}", f"{many[name] / few[name]:.1f}"]
            for name in few
        ],
    )


if __name__ == "__main__":
    main()
