"""The frames of a pcap or pcapng stream, in constant memory."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.ingest.capture.buffer import BUFFER_BYTES, Buffer, DamagedCapture
from anomaly.ingest.capture.frames import (
    DAMAGED,
    HEADER,
    MAX_FRAMES,
    NEEDS_DATA,
    SKIP_CAUSES,
    Frames,
    blank_frames,
)
from anomaly.ingest.capture.magic import PCAP_VARIANTS, PCAPNG_SECTION
from anomaly.ingest.capture.pcap import Pcap
from anomaly.ingest.capture.pcapng import Pcapng
from anomaly.ingest.streams import open_stream
from anomaly.ingest.tally import Tally


def read_frames(stream: BinaryIO, tally: Tally, buffer_bytes: int = BUFFER_BYTES) -> Iterator[Frames]:
    """A cut or damage ends the capture with a warning, or with an error if no packet precedes the damage."""
    buffer = Buffer(stream, buffer_bytes)
    packets = 0
    try:
        for frames in _walk(buffer, tally):
            packets += frames.size
            yield frames
    except EOFError:
        if not buffer.position:
            raise AnomalyError(f"{tally.name}: the capture is cut off inside its header") from None
        tally.skip("packet cut off")
        tally.warn(
            f"byte {buffer.position:,}: the capture is cut off after {packets:,} packets; read to the cut"
        )
    except DamagedCapture as error:
        message = f"byte {buffer.position:,}: the capture is damaged: {error}"
        if not packets:
            raise AnomalyError(f"{tally.name}: {message}") from None
        tally.skip("rest of a damaged capture")
        tally.warn(f"{message}; only the {packets:,} packets before that were read")
    if not packets:
        tally.warn("the capture holds no packets")


def first_time_ns(path: Path) -> int:
    """When a capture file begins, as far as its first buffer tells; 0 if it holds no packet."""
    unseen = Tally(str(path))
    with open_stream(path, unseen) as stream:
        return next((int(frames.time_ns.min()) for frames in read_frames(stream, unseen)), 0)


def _walk(buffer: Buffer, tally: Tally) -> Iterator[Frames]:
    container = _container(buffer.peek(4))
    tally.format = container.format
    frames = blank_frames(buffer.data, MAX_FRAMES)
    stop = HEADER
    while stop != NEEDS_DATA or buffer.refill():
        if stop == HEADER:
            container.read_header(buffer)
        skipped = np.zeros(len(SKIP_CAUSES), np.int64)
        position = buffer.position
        count, stop = container.walk(buffer, frames, skipped)
        for cause, number in zip(SKIP_CAUSES, skipped.tolist(), strict=True):
            if number:
                tally.skip(cause, number, f"between bytes {position:,} and {buffer.position:,}")
        if count:
            yield frames.take(slice(count))
        if stop == DAMAGED:
            raise DamagedCapture(container.damage)
    if container.capture_drops:
        tally.details["capture_drops"] = container.capture_drops
        tally.warn(f"the capturing program dropped {container.capture_drops:,} packets")
    if buffer.start < buffer.end:
        raise EOFError


def _container(magic: bytes) -> Pcap | Pcapng:
    if magic in PCAP_VARIANTS:
        return Pcap()
    if magic == PCAPNG_SECTION:
        return Pcapng()
    raise DamagedCapture("it is neither pcap nor pcapng")
