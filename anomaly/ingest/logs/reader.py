"""Flow logs and rate series, told apart by their content."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

from anomaly.core.errors import AnomalyError
from anomaly.ingest.decoding import as_utf8
from anomaly.ingest.logs import goflow, nfcapd
from anomaly.ingest.logs.containers import documents_as_json, holds_lines, is_document, lines_as_json
from anomaly.ingest.logs.flows import COUNTS
from anomaly.ingest.logs.formats import Naming
from anomaly.ingest.logs.headers import find_layout, is_aws_default
from anomaly.ingest.logs.jsonlog import ObjectSplitter, holds_samples, is_json, json_format
from anomaly.ingest.logs.layout import TIMES, NotTraffic
from anomaly.ingest.logs.parquet import is_parquet, parquet_as_text
from anomaly.ingest.logs.preview import first_lines
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.logs.table import MAX_LINE, too_long
from anomaly.ingest.logs.textlog import read_delimited, read_json
from anomaly.ingest.records import Batch
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.streams import StreamError
from anomaly.ingest.tally import Tally

# Modules with `recognise(head)` and `read(chunks, tally, settings)`, asked in this order. What none of them
# knows is read as JSON or as a table, by the names in vocabulary.py.
FORMATS = [nfcapd, goflow]

CHUNK = 4 << 20

_HEAD = 1 << 16
_OTHER_FILES = {
    b"PK\x03\x04": "this is a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "this is an Excel workbook; save the sheet as CSV",
    b"\x83\x10\x00\x20": "this is a binary Argus file; convert it with ra -n -u -c ,",
    b"SQLite format 3\0": "this is a database, not traffic; `anomaly serve` shows a store of alerts",
    b"ANOMALY\x01": "this is a reference or a saved state, not traffic; give a reference with --reference",
}
_ALERTS = re.compile(rb'\s*\{\s*"schema_version"[^\n]*"detected_at"')
_UNKNOWN = (
    "unknown format: not a capture, a flow export, a flow log or a rate series. A table needs a header with "
    "a time and either a value or addresses; name other columns with --column OURS=THEIRS"
)


def recognise(head: bytes) -> bool:
    """Whether a file in a folder is meant for us. One that is, but has a fault, should give its error."""
    if any(log_format.recognise(head) for log_format in FORMATS) or is_parquet(head):
        return True
    if _other_file(head):
        return False
    text = b"".join(as_utf8([head]))
    naming = Naming()
    if _holds_lines(text, naming):
        text = b"".join(lines_as_json([text], naming))
    elif is_json(text) and is_document(text):
        return True
    if is_json(text):
        table, _ = ObjectSplitter(naming)(text, 0, False)
        traffic = holds_samples(table) | (table.gives("src_addr", "dst_addr") & table.gives(*COUNTS))
        return bool(json_format(text) or (traffic & table.gives(*TIMES)).any())
    try:
        return find_layout(_whole_lines(text) if len(head) >= _HEAD else text, naming) is not None
    except AnomalyError as error:
        return not isinstance(error, NotTraffic)


def read(stream: BinaryIO, tally: Tally, settings: InputSettings) -> Iterator[Batch]:
    try:
        yield from _read(iter(lambda: stream.read(CHUNK), b""), tally, settings.logs)
    except StreamError:
        raise
    except AnomalyError as error:
        raise AnomalyError(f"{tally.name}: {error}") from error


def _read(chunks: Iterator[bytes], tally: Tally, settings: LogSettings) -> Iterator[Batch]:
    saved, _ = _head(chunks, lines=0)
    chunks = chain([saved], chunks)
    for log_format in FORMATS:
        if log_format.recognise(saved):
            return log_format.read(chunks, tally, settings)
    if advice := _other_file(saved):
        raise AnomalyError(advice)
    if is_parquet(saved):
        return _read_parquet(chunks, tally, settings)
    texts, naming = as_utf8(chunks, settings.encoding), settings.naming
    head, more = _head(texts, lines=2)
    rewrite = documents_as_json if is_json(head) and is_document(head) else None
    if rewrite := lines_as_json if _holds_lines(head, naming) else rewrite:
        texts = rewrite(chain([head], texts), naming)
        return read_json(_head(texts, lines=2)[0], texts, tally, settings)
    if is_json(head):
        return read_json(head, texts, tally, settings)
    if layout := find_layout(_whole_lines(head) if more else head, naming):
        return read_delimited(head, texts, layout, tally, settings)
    if not head.strip():
        raise AnomalyError("the input is empty")
    if len(head) - len(_whole_lines(head)) > MAX_LINE and b"\0" not in head:
        raise too_long(head.count(b"\n") + 1)
    raise AnomalyError(_UNKNOWN)


def _read_parquet(chunks: Iterator[bytes], tally: Tally, settings: LogSettings) -> Iterator[Batch]:
    tally.details["container"] = "parquet"
    return _read(
        parquet_as_text(chunks), tally, settings.model_copy(update={"encoding": None, "decimal": "."})
    )


def _holds_lines(head: bytes, naming: Naming) -> bool:
    """AWS's plain lines are left to the reader of tables, which is quicker."""
    lines = [] if is_json(head) else first_lines(head[:_HEAD])
    texts = [line.text.encode(errors="replace").decode() for line in lines]
    return not is_aws_default(lines) and holds_lines(texts, naming)


def _other_file(head: bytes) -> str | None:
    """What to do with a file that people often give by mistake, or leave beside their inputs."""
    if _ALERTS.match(head):
        return "these are alerts, not traffic; `anomaly serve` shows them"
    return next((advice for magic, advice in _OTHER_FILES.items() if head.startswith(magic)), None)


def _head(chunks: Iterator[bytes], lines: int) -> tuple[bytes, bool]:
    """Enough to tell the format by, and whether more may follow."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= _HEAD and (len(head) > MAX_LINE or not lines or head.count(b"\n") >= lines):
            following = next(chunks, b"")
            return head + following, bool(following)
    return head, False


def _whole_lines(text: bytes) -> bytes:
    return text[: text.rfind(b"\n") + 1]
