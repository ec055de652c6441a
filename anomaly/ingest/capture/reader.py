"""pcap and pcapng captures as batches of packets."""

from collections.abc import Iterator
from typing import BinaryIO

from anomaly.ingest.capture.container import read_frames
from anomaly.ingest.capture.dissector import dissect
from anomaly.ingest.capture.export_hint import ExportHint
from anomaly.ingest.capture.magic import is_capture
from anomaly.ingest.capture.unusual import with_known_links
from anomaly.ingest.records import Batch, Records, join_records
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.streams import may_pause
from anomaly.ingest.tally import Tally

SMALLEST_BATCH = 1 << 14


def recognise(head: bytes) -> bool:
    return is_capture(head)


def read(stream: BinaryIO, tally: Tally, settings: InputSettings) -> Iterator[Batch]:
    """Packets in the file's order. New flows are not yet told from old: see `dissect`."""
    parts = _dissected(stream, tally)
    for records in parts if may_pause(stream) else gathered(parts):
        yield Batch("packets", records)


def _dissected(stream: BinaryIO, tally: Tally) -> Iterator[Records]:
    hint = ExportHint(tally)
    for frames in read_frames(stream, tally):
        frames = with_known_links(frames, tally)
        records = dissect(frames)
        hint.look(frames, records)
        yield records
    hint.finish()


def gathered(parts: Iterator[Records]) -> Iterator[Records]:
    """A buffer holds few full-size packets, and every batch has a fixed cost downstream."""
    held: list[Records] = []
    size = 0
    for records in parts:
        held.append(records)
        size += records.size
        if size >= SMALLEST_BATCH:
            yield records if len(held) == 1 else join_records(held)
            held, size = [], 0
    if held:
        yield join_records(held)
