"""Recorded attacks merged into a busy link: what the rules of their alerts drop, as tcpdump counts it."""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from anomaly.core.units import SECOND_NS, parse_time
from anomaly.demo.packets import hosts, write_pcap
from benchmarks.measure import ANOMALY, measure, print_table, require
from benchmarks.traffic import START_NS, internet_link

_SECONDS, _BEFORE_SECONDS = 300, 200


def link_around(victim: str, attack_ns: int) -> Iterator[np.ndarray]:
    """The victim takes the place of the busiest host."""
    for packets in internet_link(1_000_000, _SECONDS, 200, 100_000):
        packets["time_ns"] += attack_ns - _BEFORE_SECONDS * SECOND_NS - START_NS
        for end in ("src", "dst"):
            packets[end][packets[end] == hosts("10.0.0.1")] = hosts(victim)
        yield packets


def count(capture: Path, expression: str) -> int:
    return int(measure(["tcpdump", "--count", "-r", capture, expression]).stdout.split()[0])


def opened(*words: object) -> list[dict]:  # type: ignore[type-arg]
    messages = map(json.loads, measure([*ANOMALY, "replay", *words, "--alerts", "-"]).stdout.splitlines())
    return [each for each in messages if each["status"] == "open"]


def shares(attack: Path, folder: Path) -> list[str]:
    alone = opened(attack)[0]
    victim = alone["evidence"]["destinations"][0]["value"]
    usual, both, alerts, profile = (folder / name for name in ("usual", "both", "alerts.jsonl", "p.toml"))
    write_pcap(usual, link_around(victim, parse_time(alone["start"])), 64)
    measure(["mergecap", "-w", both, usual, attack])
    profile.write_text(f'alerts.inside = ["10.0.0.0/8", "{victim}"]')
    found = opened(both, "--config", profile, "--alerts", alerts)
    alert = next(each for each in found if victim in each["summary"])
    rule, own = measure([*ANOMALY, "block", alerts, alert["id"]]).stdout.strip(), f"dst host {victim}"
    dropped = (count(each, f"{own} and ({rule})") / count(each, own) for each in (attack, usual))
    return [alert["evidence"]["label"], *(f"{share:.2%}" for share in dropped)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("attacks", nargs="+", type=Path, help="captures that hold one attack and little else")
    attacks = parser.parse_args().attacks
    require("tcpdump", "mergecap")
    with tempfile.TemporaryDirectory() as folder:
        rows = [shares(attack, Path(folder)) for attack in attacks]
    print_table("Packets to the victim that are dropped", ["attack", "of the attack", "of the rest"], rows)


if __name__ == "__main__":
    main()
