"""Flow exports: from a file through detection, and the highest rate taken over loopback without loss."""

import argparse
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from anomaly.ingest.exports.collector import Collector
from anomaly.ingest.exports.settings import ExportSettings
from anomaly.runtime.engine import Engine
from anomaly.runtime.profile import Profile
from benchmarks.flow_exports import PER_DATAGRAM, write_capture, write_ipfix_file
from benchmarks.measure import ANOMALY, best_of, measure, print_table, require

RATES = (0.25e6, 0.5e6, 1e6, 1.5e6, 2e6, 2.5e6, 3e6, 3.5e6, 4e6, 5e6, 6e6, 8e6)
LONGEST_BACKLOG_SECONDS = 1.0  # a queue that only postpones the loss does not count


class Trial(NamedTuple):
    sent: int
    seconds: float
    received: int
    backlog_seconds: float


def from_files(folder: Path, count: int, runs: int) -> None:
    rows = []
    for name, write, flags in [
        ("NetFlow v9 capture", partial(write_capture, version=9), ["--as", "exports"]),
        ("IPFIX capture", partial(write_capture, version=10), ["--as", "exports"]),
        ("IPFIX file", write_ipfix_file, []),
    ]:
        path = folder / "flows"
        write(path, count=10_000, seconds=600)
        measure([*ANOMALY, "replay", path, *flags])  # compiles
        write(path, count=count, seconds=600)
        decoding = best_of(runs, [*ANOMALY, "inspect", path, *flags])
        replay = best_of(runs, [*ANOMALY, "replay", path, *flags])
        speeds = (f"{count / cost.seconds / 1e6:.2f}" for cost in (decoding, replay))
        rows.append([name, *speeds, f"{replay.peak_mb:.0f}"])
    header = ["input", "`inspect`, M flows/s", "`replay`, M flows/s", "`replay`, MB"]
    print_table(f"{count:,} flows in ten minutes, whole processes", header, rows)


def _sender(port: int, rate: float, seconds: float) -> subprocess.Popen:
    command = [sys.executable, "-m", "benchmarks.flow_exports", str(port), str(rate), str(seconds)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def _sent(sender: subprocess.Popen) -> tuple[int, float]:
    count, seconds = sender.communicate()[0].split()
    return int(count), float(seconds)


def try_ours(rate: float, seconds: float, *, detect: bool) -> Trial:
    engine = Engine(Profile())
    with Collector("127.0.0.1", 0, ExportSettings()) as collector:
        sender = _sender(collector.port, rate, seconds)
        while sender.poll() is None:
            for batch in collector.poll(0.05):
                if detect:
                    engine.feed(batch)
        arrived, stopped = collector.tally.details["datagrams"], time.perf_counter()
        collector.drain()
        # What was still queued at the end, as seconds of the stream.
        queued = (collector.tally.details["datagrams"] - arrived) * PER_DATAGRAM / rate
        return Trial(*_sent(sender), collector.tally.records, max(queued, time.perf_counter() - stopped))


def try_nfcapd(rate: float, seconds: float) -> Trial:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        command = ["nfcapd", "-b", "127.0.0.1", "-p", str(port), "-w", folder, "-B", str(1 << 26)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as peer:
            try:
                time.sleep(0.3)
                sent = _sent(_sender(port, rate, seconds))
                time.sleep(LONGEST_BACKLOG_SECONDS)
            finally:
                peer.send_signal(signal.SIGTERM)
        summary = subprocess.run(["nfdump", "-R", folder, "-I"], capture_output=True, text=True).stdout
    found = re.search(r"^Flows: (\d+)", summary, re.MULTILINE)
    return Trial(*sent, int(found[1]) if found else 0, 0)


def loss_free(
    attempt: Callable[[float, float], Trial], rates: tuple[float, ...], seconds: float
) -> tuple[float, str]:
    """The highest rate passed in one of two tries, and what stopped the climb."""
    best = 0.0
    for rate in rates:
        for _ in range(2):
            trial = attempt(rate, seconds)
            if trial.received == trial.sent and trial.backlog_seconds <= LONGEST_BACKLOG_SECONDS:
                break
        else:
            lost = 1 - trial.received / trial.sent
            return best, f"{f'lost {lost:.2%}' if lost else 'fell behind'} at {rate / 1e6:g} M"
        best = max(best, trial.sent / trial.seconds)
        if trial.seconds > 1.1 * seconds:
            return best, "the sender's top speed"
    return best, "the last step"


def over_udp(rates: tuple[float, ...], seconds: float) -> None:
    try_ours(10_000, 0.5, detect=True)  # compiles
    results = {
        "nfcapd, writing files": loss_free(try_nfcapd, rates, seconds),
        "collector, decoding and sorting": loss_free(partial(try_ours, detect=False), rates, seconds),
        "collector and detection": loss_free(partial(try_ours, detect=True), rates, seconds),
    }
    peer = next(iter(results.values()))[0]
    rows = [
        [name, f"{rate / 1e6:.2f}", f"{rate / peer:.2f}" if peer else "-", limit]
        for name, (rate, limit) in results.items()
    ]
    header = ["receiver", "M flows/s without loss", "ratio to nfcapd", "limit"]
    print_table(f"NetFlow v9 over loopback, {seconds:g} s at each rate", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small inputs, to see that it works")
    parser.add_argument("--only", choices=["files", "udp"])
    options = parser.parse_args()
    require("nfcapd", "nfdump")
    if options.only != "udp":
        with tempfile.TemporaryDirectory() as folder:
            from_files(Path(folder), *((1_000_000, 1) if options.quick else (20_000_000, 2)))
    if options.only != "files":
        over_udp(*((RATES[:2], 1) if options.quick else (RATES, 5)))


if __name__ == "__main__":
    main()
