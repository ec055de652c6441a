"""IPFIX files, and captures of export traffic, as batches of flows."""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

from anomaly.ingest.records import Batch
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.tally import Tally

_FIRST_HEADERS = struct.Struct(">HH12xHH")  # of a message and of its first set


def recognise(head: bytes) -> bool:
    """Whether it is an IPFIX file. Every input is asked, so this module imports nothing compiled."""
    if len(head) < _FIRST_HEADERS.size:
        return False
    version, length, set_id, set_length = _FIRST_HEADERS.unpack_from(head)
    is_followed = head[length : length + 2] in (b"", b"\0", b"\0\x0a")  # UTF-16 may begin with the same bytes
    is_framed = length == 16 or ((set_id in (2, 3) or set_id >= 256) and 4 <= set_length <= length - 16)
    return version == 10 and is_framed and (is_followed or set_id in (2, 3))


def read(
    stream: BinaryIO, tally: Tally, settings: InputSettings, carried: dict[str, Any] | None = None
) -> Iterator[Batch]:
    """Flows in the order of export. `carried` takes what exporters announced on to the next file of a set."""
    from anomaly.ingest.exports.files import read_flows

    for records in read_flows(stream, tally, settings.exports, {} if carried is None else carried):
        yield Batch("flows", records)
