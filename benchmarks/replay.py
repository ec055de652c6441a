"""`anomaly replay` with default detection, start-up included, beside the C tools on the same captures."""

import argparse
import os
import shutil
import tempfile
from pathlib import Path

from anomaly.demo.packets import write_pcap
from benchmarks.measure import ANOMALY, Cost, best_of, measure, print_table, require
from benchmarks.traffic import internet_link, spoofed, steady


def replay(capture: Path, runs: int) -> Cost:
    return best_of(runs, [*ANOMALY, "replay", capture, "--alerts", capture.with_suffix(".jsonl")])


def nfpcapd(capture: Path) -> Cost:
    flows = capture.with_suffix(".flows")
    flows.mkdir()
    cost = measure(["nfpcapd", "-r", capture, "-w", flows])
    shutil.rmtree(flows)
    return cost


def compare(capture: Path, packets: int, runs: int) -> None:
    cases = {
        "an Internet link, 10 min": (packets, internet_link(packets, 600, 2000, 1_000_000), 64),
        "a closed network, 10 min": (packets, steady(packets, 600), 64),
        "the same, full-size packets": (packets // 10, steady(packets // 10, 600, 1460), 1514),
        "spoofed flood, 150 s": (packets // 4, spoofed(packets // 4, 150), 64),
    }
    rows = []
    for name, (count, traffic, snap_length) in cases.items():
        write_pcap(capture, traffic, snap_length)
        os.sync()
        tcpdump = ["tcpdump", "-r", capture, "-w", "-", "udp port 9"]
        # In turns, so that a busy spell on the machine falls on all alike.
        rounds = [(replay(capture, 1), nfpcapd(capture), measure(tcpdump)) for _ in range(runs)]
        ours, flows_only, filter_only = map(min, zip(*rounds, strict=True))
        peers = [f"{c.seconds:.2f} s ({c.seconds / ours.seconds:.2g}x)" for c in (flows_only, filter_only)]
        memory = f"{ours.peak_mb:.0f} MB", f"{flows_only.peak_mb:.0f} MB"
        rows.append([name, f"{count:,}", f"{ours.seconds:.2f} s", *peers, *memory])
    header = ["capture", "packets", "replay", "nfpcapd", "tcpdump filter", "our memory", "nfpcapd's"]
    print_table("Wall time; in brackets, the peer's time over ours", header, rows)


def growth(capture: Path, packets: int, runs: int) -> None:
    base = {"count": packets, "seconds": 600, "own": 2000, "strangers": 100_000}
    costs = {}
    for name, key in {
        "none": "",
        "hosts": "own",
        "strangers": "strangers",
        "packets": "count",
        "span": "seconds",
    }.items():
        write_pcap(capture, internet_link(**{k: v * 10 ** (k == key) for k, v in base.items()}), 64)
        costs[name] = replay(capture, runs)
    least = costs["none"].seconds
    rows = [
        [name, f"{c.seconds:.2f} s", f"{c.seconds / least:.1f}", f"{c.peak_mb:.0f} MB"]
        for name, c in costs.items()
    ]
    print_table(f"A link of {packets:,} packets", ["ten times the", "replay", "ratio", "memory"], rows)


def start_up(capture: Path, runs: int) -> None:
    write_pcap(capture, steady(100_000, 600), 64)
    small = replay(capture, runs + 1)
    statistics = best_of(1, ["tshark", "-n", "-q", "-r", capture, "-z", "io,stat,1"])
    rows = [
        ["`anomaly --help`", f"{best_of(runs + 2, [*ANOMALY, '--help']).seconds:.2f} s"],
        ["replay of 100,000 packets", f"{small.seconds:.2f} s"],
        ["`tshark -z io,stat,1` on the same", f"{statistics.seconds:.2f} s"],
    ]
    empty_cache = {"NUMBA_CACHE_DIR": str(capture.with_suffix(".cache"))}
    first = measure([*ANOMALY, "demo", "--out", capture.with_suffix(".demo")], empty_cache)
    print_table("Start-up", ["command", "time"], [*rows, ["first demo, compiling", f"{first.seconds:.0f} s"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the packets, and one run")
    quick = parser.parse_args().quick
    require("nfpcapd", "tcpdump", "tshark")
    with tempfile.TemporaryDirectory() as folder:
        capture, runs = Path(folder, "capture.pcap"), 1 if quick else 3
        start_up(capture, runs)
        compare(capture, 2_000_000 if quick else 20_000_000, runs)
        growth(capture, 200_000 if quick else 2_000_000, runs)


if __name__ == "__main__":
    main()
