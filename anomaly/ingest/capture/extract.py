"""The packets behind an alert, taken from the captures that were replayed.

Packets are chosen by a test on their records, so it sees through tags and tunnels just as the replay did.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.core.text import printable
from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.container import first_time_ns, read_frames
from anomaly.ingest.capture.dissector import dissect
from anomaly.ingest.capture.frames import Frames
from anomaly.ingest.capture.links import ETHERNET
from anomaly.ingest.capture.pcapng import INTERFACE, PACKET, SECTION
from anomaly.ingest.capture.unusual import scapy_layer, with_known_links
from anomaly.ingest.inputs import open_inputs
from anomaly.ingest.records import Records
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.streams import open_stream
from anomaly.ingest.tally import Tally

Matcher = Callable[[Records], np.ndarray]  # True for each row that is wanted

DISORDER_NS = 60 * SECOND_NS  # a file is read until it is this far past the range
_SHOWN_BYTES = 512
_SECTION_BODY = struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)
_NANOSECOND_OPTIONS = struct.pack("<HHB3xI", 9, 1, 9, 0)
_PACKET_FIELDS = struct.Struct("<5I")


class DescribedPacket(NamedTuple):
    """The text comes from traffic: it has no control characters, but must still be escaped for a page."""

    time_ns: int
    wire_length: int
    summary: str  # one line
    layers: str  # every field, on several lines


def extract_pcapng(
    paths: Sequence[str | Path], start_ns: int, end_ns: int, matches: Matcher
) -> Iterator[bytes]:
    """A pcapng file, in pieces, of the matching packets from `start_ns` up to but not including `end_ns`.

    A missing or unreadable capture raises at the call, before the first piece is asked for.
    """
    return _as_pcapng(_matching(_capture_files(paths, end_ns), start_ns, end_ns, matches))


def describe_packets(
    paths: Sequence[str | Path], start_ns: int, end_ns: int, matches: Matcher, count: int = 3
) -> list[DescribedPacket]:
    """The first `count` of the packets that `extract_pcapng` would give, dissected by scapy."""
    parts = _matching(_capture_files(paths, end_ns), start_ns, end_ns, matches)
    return list(islice((_describe(frames, row) for frames in parts for row in range(frames.size)), count))


def _capture_files(paths: Sequence[str | Path], end_ns: int) -> list[Path]:
    """Those that begin in time to matter, earliest first."""
    for path in map(Path, paths):
        if not (path.is_file() or path.is_dir()):
            raise AnomalyError(f"{path}: the capture is no longer there, or was a pipe")
    begins = []
    for each in open_inputs([Path(path) for path in paths], InputSettings()):
        if each.is_capture and each.path is not None:
            begins.append((first_time_ns(each.path), each.path))
        elif not each.is_empty:
            raise AnomalyError(f"{each.tally.name}: not a capture, so it has no packets to extract")
    return [path for first_ns, path in sorted(begins) if first_ns < end_ns + DISORDER_NS]


def _matching(paths: list[Path], start_ns: int, end_ns: int, matches: Matcher) -> Iterator[Frames]:
    for path in paths:
        tally = Tally(str(path))  # the replay has already shown what is wrong with the file
        with open_stream(path, tally) as stream:
            for frames in read_frames(stream, tally):
                if frames.time_ns.min() >= end_ns + DISORDER_NS:
                    break
                frames = frames.take((frames.time_ns >= start_ns) & (frames.time_ns < end_ns))
                if frames.size:
                    yield frames.take(matches(dissect(with_known_links(frames, tally))))


def _as_pcapng(parts: Iterator[Frames]) -> Iterator[bytes]:
    yield _block(SECTION, _SECTION_BODY)
    numbers: dict[tuple[int, int], int] = {}  # of our interfaces, by the source's interface and link type
    for frames in parts:
        blocks = []
        rows = zip(*(column.tolist() for column in frames[1:]), strict=True)
        for offset, length, wire_length, time_ns, link, interface in rows:
            if (interface, link) not in numbers:
                numbers[interface, link] = len(numbers)
                blocks.append(_interface_block(link))
            fields = _PACKET_FIELDS.pack(
                numbers[interface, link], *divmod(time_ns, 1 << 32), length, wire_length
            )
            blocks.append(_block(PACKET, fields + frames.data.data[offset : offset + length]))
        if blocks:
            yield b"".join(blocks)
    if not numbers:  # libpcap refuses a file with no interface
        yield _interface_block(ETHERNET)


def _interface_block(link: int) -> bytes:
    return _block(INTERFACE, struct.pack("<HHI", link, 0, 0) + _NANOSECOND_OPTIONS)


def _block(kind: int, body: bytes) -> bytes:
    padding = bytes(-len(body) % 4)
    size = (len(body) + len(padding) + 12).to_bytes(4, "little")
    return b"".join((kind.to_bytes(4, "little"), size, body, padding, size))


def _describe(frames: Frames, row: int) -> DescribedPacket:
    link, shown = int(frames.link[row]), frames.packet(row)[:_SHOWN_BYTES]
    try:
        packet = scapy_layer(link)(shown)
        summary, layers = packet.summary(), packet.show(dump=True)
    except Exception:  # scapy has no such link type, or raises one of many kinds on a malformed frame
        summary, layers = f"a frame of link type {link} that scapy cannot dissect", shown.hex(" ")
    layers = "\n".join(printable(line.rstrip()) for line in layers.strip().split("\n"))
    return DescribedPacket(int(frames.time_ns[row]), int(frames.wire_length[row]), printable(summary), layers)
