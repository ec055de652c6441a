"""A column of IP addresses."""

import socket
from typing import NamedTuple

import numpy as np

from anomaly.core.addresses import IPV4_MAPPED
from anomaly.core.compiled import inlined, kernel
from anomaly.ingest.logs.cells import POINT, Cells, byte_at, digits_at, look_ahead

_NONE, _NOT_AN_ADDRESS = bytes(16), b"\xff" * 15 + b"\xfe"
_MAPPED_PREFIX = (IPV4_MAPPED >> 32).to_bytes(12)


class Addresses(NamedTuple):
    high: np.ndarray
    low: np.ndarray
    bad: np.ndarray


def scan_addresses(cells: Cells) -> Addresses:
    high, low, bad = np.zeros(cells.size, "u8"), np.zeros(cells.size, "u8"), np.zeros(cells.size, bool)
    _scan_ipv4(cells, low)
    others = np.flatnonzero((low == 0) & cells.given())
    if others.size:
        texts, codes = cells.take(others).spellings()
        halves = np.frombuffer(b"".join(map(_packed, texts)), ">u8").reshape(-1, 2)
        high[others], low[others] = halves[codes].T
        bad[others] = (halves == np.frombuffer(_NOT_AN_ADDRESS, ">u8")).all(axis=1)[codes]
    return Addresses(high, low, bad)


def _packed(text: str) -> bytes:
    try:
        if ":" in text:
            return socket.inet_pton(socket.AF_INET6, text.strip("[]").partition("%")[0])
        return _MAPPED_PREFIX + socket.inet_pton(socket.AF_INET, text) if text else _NONE
    except (OSError, ValueError):
        return _NOT_AN_ADDRESS


@inlined
def _ipv4(data: np.ndarray, at: int, end: int) -> int:
    address = 0
    for part in range(4):
        octet, stop = digits_at(data, at, end, 3)
        if stop == at or octet > 255 or (byte_at(data, stop, end) != POINT if part < 3 else stop != end):
            return 0
        address, at = address << 8 | octet, stop + 1
    return IPV4_MAPPED | address


@kernel
def _scan_ipv4(cells: Cells, low: np.ndarray) -> None:
    for row in range(len(low)):
        look_ahead(cells, row)
        low[row] = _ipv4(cells.data, np.int64(cells.starts[row]), np.int64(cells.ends[row]))
