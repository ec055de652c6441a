"""100,000 series at 1 s slots on one core: how much faster than real time, and in how much memory."""

import argparse
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from anomaly.core.protocols import ACK, SYN, TCP
from anomaly.core.units import SECOND_NS
from anomaly.demo.packets import hosts, make_packets, write_pcap
from anomaly.rates.points.metrics import COUNTED
from benchmarks.measure import ANOMALY, measure, print_table
from benchmarks.traffic import START_NS

SERIES = 100_000
HOSTS = SERIES // (2 * len(COUNTED))  # in two directions


def busy_hosts(seconds: int) -> Iterator[np.ndarray]:
    """Every host opens new flows in every second, so that none of its series is idle."""
    rng = np.random.default_rng(1)
    for second in range(seconds):
        size = 8 * HOSTS
        yield make_packets(
            START_NS + second * SECOND_NS + np.sort(rng.integers(SECOND_NS, size=size)),
            src=hosts("10.0.0.0", rng.integers(HOSTS, size=size)),
            dst=hosts("10.0.0.0", rng.integers(HOSTS, size=size)),
            src_port=rng.integers(1024, 65536, size),
            dst_port=443,
            protocol=TCP,
            tcp_flags=rng.choice([ACK, SYN], size),
            payload_bytes=rng.integers(1460, size=size),
        )


def write_series(path: Path, seconds: int) -> None:
    rng, names = np.random.default_rng(2), [f",s{number}," for number in range(SERIES)]
    with path.open("w") as file:
        file.write("timestamp,point,value\n")
        for second in range(START_NS // SECOND_NS, START_NS // SECOND_NS + seconds):
            values = rng.poisson(200, SERIES).tolist()
            file.writelines(f"{second}{name}{value}\n" for name, value in zip(names, values, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two minutes of traffic instead of five")
    seconds = 120 if parser.parse_args().quick else 300
    if sys.platform == "linux":
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        capture, series = Path(folder, "hosts.pcap"), Path(folder, "series.csv")
        write_pcap(capture, busy_hosts(seconds), 64)
        write_series(series, seconds)
        for name, path in ((f"a capture of {HOSTS:,} hosts", capture), (f"{SERIES:,} rate series", series)):
            cost = measure([*ANOMALY, "replay", path])
            rows.append(
                [name, f"{cost.seconds:.0f} s", f"{seconds / cost.seconds:.0f}x", f"{cost.peak_mb:.0f} MB"]
            )
    print_table(f"{seconds} s of input on one core", ["input", "replay", "times real time", "memory"], rows)


if __name__ == "__main__":
    main()
