"""Generated NetFlow v9 and IPFIX, as a capture, as a file, or sent to a port on loopback.

Run as a program, this is the sender: `python -m benchmarks.flow_exports PORT FLOWS_A_SECOND SECONDS`.
"""

import socket
import struct
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

PER_DATAGRAM = 28
HOSTS = 2000
_START = 1_700_000_000
_TEMPLATE_EVERY = 20  # datagrams, as on many routers
_UPTIME_MS = 10**9
_CHUNK = 4000  # datagrams

_COMMON = [
    *(("src", 8, ">u4"), ("dst", 12, ">u4"), ("bytes", 1, ">u4"), ("packets", 2, ">u4")),
    *(("input", 10, ">u2"), ("output", 14, ">u2"), ("src_port", 7, ">u2"), ("dst_port", 11, ">u2")),
    *(("src_as", 16, ">u2"), ("dst_as", 17, ">u2"), ("protocol", 4, "u1"), ("flags", 6, "u1")),
    *(("tos", 5, "u1"), ("direction", 61, "u1")),
]
_FIELDS = {
    9: [*_COMMON, ("start", 22, ">u4"), ("end", 21, ">u4"), ("next_hop", 15, ">u4"), ("masks", 210, ">u4")],
    10: [*_COMMON, ("start", 152, ">u8"), ("end", 153, ">u8")],
}


def flows(version: int, export_seconds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A row for each datagram. Most flows are short, a tenth last up to a minute, and all ended just now."""
    shape = len(export_seconds), PER_DATAGRAM
    rows = np.zeros(shape, [(name, kind) for name, _, kind in _FIELDS[version]])
    hosts = 0x0A000000 + random.integers(HOSTS, size=(2, *shape))
    rows["src"], rows["dst"] = hosts
    rows["packets"] = random.geometric(0.1, shape)
    rows["bytes"] = rows["packets"] * random.integers(60, 1500, shape)
    rows["src_port"], rows["dst_port"] = random.integers(1024, 65536, shape), 443
    rows["input"], rows["output"], rows["protocol"], rows["flags"] = 1, 2, 6, 0x1B
    ends = export_seconds[:, None] * 1000 - random.integers(15_000, size=shape)
    ends += _UPTIME_MS - _START * 1000 if version == 9 else 0
    durations = np.where(random.random(shape) < 0.1, 60_000, 1000) * random.random(shape)
    rows["start"], rows["end"] = (ends - durations.astype(np.int64)) % (1 << 62), ends
    return rows


def datagram(version: int, number: int, second: int, records: bytes) -> bytes:
    body = struct.pack(">HH", 256, 4 + len(records)) + records
    has_template = number % _TEMPLATE_EVERY == 0
    if has_template:
        fields = [
            struct.pack(">HH", element, np.dtype(kind).itemsize) for _, element, kind in _FIELDS[version]
        ]
        head = struct.pack(">4H", 0 if version == 9 else 2, 8 + 4 * len(fields), 256, len(fields))
        body = head + b"".join(fields) + body
    if version == 10:
        return struct.pack(">HHIII", 10, 16 + len(body), second, number * PER_DATAGRAM, 1) + body
    uptime = (_UPTIME_MS + (second - _START) * 1000) % (1 << 32)
    return struct.pack(">HHIIII", 9, PER_DATAGRAM + has_template, uptime, second, number, 1) + body


def _datagrams(version: int, count: int, seconds: int) -> Iterator[tuple[int, bytes]]:
    random, total = np.random.default_rng(0), count // PER_DATAGRAM
    for first in range(0, total, _CHUNK):
        numbers = np.arange(first, min(first + _CHUNK, total))
        times = _START + numbers * seconds // total
        for number, second, row in zip(
            numbers.tolist(), times.tolist(), flows(version, times, random), strict=True
        ):
            yield second, datagram(version, number, second, row.tobytes())


def write_ipfix_file(path: Path, count: int, seconds: int) -> None:
    with path.open("wb") as file:
        file.writelines(payload for _, payload in _datagrams(10, count, seconds))


def write_capture(path: Path, version: int, count: int, seconds: int) -> None:
    addresses = bytes([192, 0, 2, 1, 192, 0, 2, 2])
    with path.open("wb") as file:
        file.write(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 1))
        for second, payload in _datagrams(version, count, seconds):
            ip = struct.pack(">BxH4xBBxx", 0x45, 28 + len(payload), 64, 17) + addresses
            frame = bytes(12) + b"\x08\0" + ip + struct.pack(">3Hxx", 50000, 2055, 8 + len(payload)) + payload
            file.write(struct.pack("<4I", second, 0, len(frame), len(frame)) + frame)


def send(port: int, rate: float, seconds: float) -> tuple[int, float]:
    """NetFlow v9 in real time. Gives the flows sent and the time that it took."""
    began = int(time.time())
    rows = [row.tobytes() for row in flows(9, np.full(_CHUNK, began), np.random.default_rng(0))]
    total, per_second = int(rate * seconds) // PER_DATAGRAM, rate / PER_DATAGRAM
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.connect(("127.0.0.1", port))
        started = time.perf_counter()
        for number in range(total):
            if number % 32 == 0 and (early := started + number / per_second - time.perf_counter()) > 0:
                time.sleep(early)
            sender.send(datagram(9, number, began + int(number / per_second), rows[number % _CHUNK]))
        return total * PER_DATAGRAM, time.perf_counter() - started


if __name__ == "__main__":
    print(*send(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])))
