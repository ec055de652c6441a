"""Reading, dissecting and marking new flows, beside tcpdump's filter pass over the same file.

Run as `python -m benchmarks.captures [--quick]`. Times are CPU seconds, the best of three.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from isal import igzip

from anomaly.core.protocols import ACK, TCP
from anomaly.core.units import SECOND_NS
from anomaly.demo.packets import hosts, make_packets, write_pcap
from anomaly.ingest.inputs import open_inputs, read_inputs
from anomaly.ingest.settings import InputSettings
from benchmarks.measure import print_table, require

FLOWS = 50_000
PACKETS_PER_SECOND = 100_000


def traffic(count: int, flows: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(1)
    for start in range(0, count, PACKETS_PER_SECOND):
        serial = np.arange(start, min(start + PACKETS_PER_SECOND, count))
        flow = rng.integers(flows, size=len(serial))
        yield make_packets(
            1_700_000_000 * SECOND_NS + serial * (SECOND_NS // PACKETS_PER_SECOND),
            src=hosts("10.0.0.0", flow >> 8),
            dst=hosts("192.0.2.0", flow % 251),
            src_port=1024 + flow % 60_000,
            dst_port=443,
            protocol=TCP,
            tcp_flags=ACK,
            payload_bytes=1460,
        )


def cpu_seconds(work: Callable[[Path], None], path: Path) -> float:
    times = []
    for _ in range(3):
        before = sum(os.times()[:4])
        work(path)
        times.append(sum(os.times()[:4]) - before)
    return min(times)


def ours(path: Path) -> None:
    for _ in read_inputs(open_inputs([path], InputSettings())):
        pass


def tcpdump(path: Path) -> None:
    source = 'gzip -dc "$0" | tcpdump -r -' if path.suffix == ".gz" else 'tcpdump -r "$0"'
    subprocess.run(["sh", "-c", f"{source} -w - udp port 9", path], check=True, capture_output=True)


def main(count: int) -> None:
    require("tcpdump")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, packets, flows, snap_length, suffix in [
            ("64 bytes, 50,000 flows", count, FLOWS, 64, ""),
            ("64 bytes, spoofed flood", count, 1 << 32, 64, ""),
            ("1,514 bytes", count // 10, FLOWS, 1514, ""),
            ("64 bytes, gzip", count // 4, FLOWS, 64, ".gz"),
        ]:
            path = Path(folder, "capture.pcap")
            write_pcap(path, traffic(packets, flows), snap_length)
            if suffix:
                plain, path = path, path.with_suffix(suffix)
                path.write_bytes(igzip.compress(plain.read_bytes()))
            mine, theirs = (cpu_seconds(work, path) / packets * SECOND_NS for work in (ours, tcpdump))
            rows.append([name, f"{packets:,}", f"{mine:.0f} ns", f"{theirs:.0f} ns", f"{mine / theirs:.2f}"])
    print_table("CPU time per packet", ["capture", "packets", "anomaly", "tcpdump", "ratio"], rows)


if __name__ == "__main__":
    main(1_000_000 if "--quick" in sys.argv else 5_000_000)
