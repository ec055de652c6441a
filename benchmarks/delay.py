"""From a flood's first datagram to the alert, beside FastNetMon on the same datagrams over loopback."""

import argparse
import random
import socket
import struct
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import ip_address
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.measure import ANOMALY, print_table, require
from scripts.kafka import free_ports

_UPTIME_MS, _SAMPLING, _TICK_SECONDS = 10**7, 1000, 0.1
_FLOOD_RATE = 100_000  # packets a second, five times FastNetMon's default threshold
_FASTNETMON = """disable_usage_report = on
enable_ban = on
ban_for_pps = on
threshold_pps = 20000
ban_details_records_count = 0
process_incoming_traffic = on
average_calculation_time = 5
monitor_local_ip_addresses = off
networks_list_path = {folder}/networks
notify_script_path = {folder}/notify
pid_path = {folder}/pid
cli_stats_file_path = {folder}/stats
cli_stats_ipv6_file_path = {folder}/stats6
{kind} = on
{kind}_host = 127.0.0.1
{kind}_port = {port}
netflow_sampling_ratio = 1
"""


class Sample(NamedTuple):
    """One packet that stands for a thousand."""

    src: int
    dst: str
    protocol: int
    src_port: int
    dst_port: int


def netflow(samples: list[Sample], number: int, sent: int) -> bytes:
    header = struct.pack(">HH4I4x", 5, len(samples), _UPTIME_MS, *divmod(time.time_ns(), 10**9), sent)
    counts = _SAMPLING, _SAMPLING * 1000, _UPTIME_MS, _UPTIME_MS
    return header + b"".join(
        struct.pack(
            ">II8x4IHHxBB9x", s.src, int(ip_address(s.dst)), *counts, s.src_port, s.dst_port, 0x10, s.protocol
        )
        for s in samples
    )


def sflow(samples: list[Sample], number: int, sent: int) -> bytes:
    datagram = struct.pack(">7I", 5, 1, 0x7F000001, 0, number, _UPTIME_MS, len(samples))
    for count, s in enumerate(samples, sent + 1):
        frame = bytes(12) + struct.pack(
            ">HBxH4xBBxxII", 0x800, 0x45, 986, 64, s.protocol, s.src, int(ip_address(s.dst))
        )
        frame += struct.pack(">HHH6xBB8x", s.src_port, s.dst_port, 966, 0x50, 0x10)
        record = struct.pack(">6I", 1, 16 + len(frame), 1, 1004, 4, len(frame)) + frame
        body = struct.pack(">8I", count, 1, _SAMPLING, count * _SAMPLING, 0, 1, 2, 1) + record
        datagram += struct.pack(">II", 1, len(body)) + body
    return datagram


@contextmanager
def running(*words: object) -> Iterator[None]:
    with subprocess.Popen(
        list(map(str, words)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield
        finally:
            process.kill()


def delays(kind: str, folder: Path, floods: int) -> list[list[float]]:
    ports, logs = free_ports(2), (folder / "alerts.jsonl", folder / "bans")
    (folder / "networks").write_text("10.1.0.0/16\n")
    (folder / "notify").write_text(f'#!/bin/sh\necho "$1" >> {logs[1]}\ncat > /dev/null\n')
    (folder / "notify").chmod(0o755)
    (folder / "conf").write_text(_FASTNETMON.format(folder=folder, kind=kind, port=ports[1]))
    draw, encode, number, sent = random.Random(1), {"netflow": netflow, "sflow": sflow}[kind], 0, 0
    found: list[list[float]] = [[], []]  # each victim has a /24 of its own, or six would be one carpet

    def tick(victim: str | None) -> None:
        nonlocal number, sent
        web = [
            Sample(draw.randrange(1 << 28, 1 << 30), f"10.1.0.{draw.randrange(1, 99)}", 6, 40000, 443)
            for _ in range(9)
        ]
        count = round(_FLOOD_RATE * _TICK_SECONDS / _SAMPLING) if victim else 0
        flood = [
            Sample(draw.randrange(1 << 28, 1 << 30), victim or "", 17, 53, draw.randrange(1024, 65536))
            for _ in range(count)
        ]
        for samples in filter(None, (web, flood)):
            datagram = encode(samples, number := number + 1, sent)
            sent += len(samples)
            for port in ports:
                sender.sendto(datagram, ("127.0.0.1", port))
        time.sleep(_TICK_SECONDS)

    with (
        socket.socket(type=socket.SOCK_DGRAM) as sender,
        running(
            *ANOMALY, "run", "--from", f"udp://127.0.0.1:{ports[0]}", "--alerts", logs[0], "--listen", "off"
        ),
        running("fastnetmon", "--configuration_file", folder / "conf", "--log_file", folder / "log"),
    ):
        for flood in range(floods):
            for _ in range(draw.randrange(30, 50) + 100 * (not flood)):
                tick(None)
            victim, began, seen = f"10.1.{flood}.100", time.monotonic(), dict[int, float]()
            while len(seen) < 2 and time.monotonic() - began < 15:
                tick(victim)
                for side, log in enumerate(logs):
                    if log.exists() and victim in log.read_text():
                        seen.setdefault(side, time.monotonic() - began)
            for side, each in enumerate(found):
                each.append(seen.get(side, float("inf")))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two floods instead of seven")
    floods = 2 if parser.parse_args().quick else 7
    require("fastnetmon")
    rows = []
    for kind in ("netflow", "sflow"):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(
                [kind, *(f"{median(s):.1f} s ({max(s):.1f})" for s in delays(kind, Path(folder), floods))]
            )
    print_table("The median delay, and the worst", ["export", "anomaly", "FastNetMon"], rows)


if __name__ == "__main__":
    main()
