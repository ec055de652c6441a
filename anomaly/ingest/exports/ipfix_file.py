"""Splits an IPFIX file (RFC 5655) into its messages."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from anomaly.ingest.capture.datagrams import Datagrams
from anomaly.ingest.exports.framing import IPFIX_HEADER, split_messages
from anomaly.ingest.exports.magic import is_ipfix_file
from anomaly.ingest.streams import fill
from anomaly.ingest.tally import Tally

CUT = "message cut off by the end of the file"
DAMAGED = "damaged stretch between messages"

_READ_BYTES = 1 << 22
_LOOKAHEAD = 0xFFFF + 2  # the longest message, and the version of the next
_VERSION = b"\0\x0a"


def file_messages(stream: BinaryIO, tally: Tally) -> Iterator[Datagrams]:
    """Each as a datagram with no sender and no time of arrival."""
    window, at, position, is_lost, got = bytearray(), 0, 0, False, 1
    bounds = np.empty((_READ_BYTES + _LOOKAHEAD) // IPFIX_HEADER + 2, np.int64)
    while got:
        kept, position = window[at:], position + at
        window, at = bytearray(len(kept) + _READ_BYTES), 0
        window[: len(kept)] = kept
        got = fill(stream, memoryview(window)[len(kept) :])
        del window[len(kept) + got :]
        data = np.frombuffer(window, np.uint8)
        while True:
            if is_lost:
                at, is_lost = _next_message(window, at, is_last=not got)
                if is_lost:
                    break
            if count := split_messages(data[at:], bounds):
                yield _as_datagrams(data, at + bounds[: count + 1])
                at += int(bounds[count])
            if len(window) - at < IPFIX_HEADER or _end_of_message(window, at) > len(window):
                break
            tally.skip(DAMAGED, where=f"byte {position + at:,}")
            at, is_lost = at + 1, True
    if at < len(window):
        tally.skip(CUT, where=f"byte {position + at:,}")


def _end_of_message(window: bytearray, at: int) -> int:
    return at + int.from_bytes(window[at + 2 : at + 4]) if window.startswith(_VERSION, at) else at


def _next_message(window: bytearray, at: int, is_last: bool) -> tuple[int, bool]:
    """Where one begins that another follows, and whether the search must go on in what is read next."""
    judged = len(window) if is_last else max(len(window) - _LOOKAHEAD, at)
    while 0 <= (at := window.find(_VERSION, at)) < judged:
        end = _end_of_message(window, at)
        if (end == len(window) or window.startswith(_VERSION, end)) and is_ipfix_file(
            bytes(window[at : at + 20])
        ):
            return at, False
        at += 1
    return judged, True


def _as_datagrams(data: np.ndarray, bounds: np.ndarray) -> Datagrams:
    nobody = np.zeros(len(bounds) - 1, np.uint64)
    return Datagrams(
        data, bounds[:-1], np.diff(bounds), nobody, nobody, nobody.astype(np.uint16), nobody.view("i8")
    )
