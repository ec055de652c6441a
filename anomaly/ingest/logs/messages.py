"""Kafka message values: any flow log that comes a record at a time, rate samples, and goflow2's protobuf."""

import codecs
from collections.abc import Iterator, Sequence

import numpy as np

from anomaly.ingest.heads import heads_of, runs_of
from anomaly.ingest.logs import goflow
from anomaly.ingest.logs.containers import message_as_json
from anomaly.ingest.logs.conventions import Conventions
from anomaly.ingest.logs.flows import NOT_TRAFFIC, STATUS_ROW, read_flows
from anomaly.ingest.logs.formats import Naming
from anomaly.ingest.logs.jsonlog import ObjectSplitter, holds_samples
from anomaly.ingest.logs.memory import LogMemory
from anomaly.ingest.logs.series import read_long
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.logs.table import MAX_LINE, TextTable
from anomaly.ingest.records import Batch, Kind, Records

_MESSAGES_AT_ONCE = 1 << 14
_BYTES_AT_ONCE = 1 << 28  # places in a table are 32 bits

Faults = dict[int, str]


def decode_messages(
    payloads: Sequence[bytes], settings: LogSettings, memory: LogMemory | None = None
) -> tuple[list[Batch], list[tuple[int, str]]]:
    """The records in order, and the index and cause of each message that was not wholly used.

    With one `memory` for a partition, the result does not depend on how its messages are grouped into calls.
    """
    conventions = Conventions(settings, learns=False, memory=memory)
    batches: list[Batch] = []
    faults: Faults = {}
    sizes = _sizes(payloads)
    for index in np.flatnonzero((sizes > MAX_LINE) | (sizes == 0)).tolist():
        faults[index] = f"message is over {MAX_LINE >> 20} MiB" if sizes[index] else "message is empty"
    if faults:
        payloads = [b"" if index in faults else payload for index, payload in enumerate(payloads)]
    most = min(_MESSAGES_AT_ONCE, _BYTES_AT_ONCE // int(sizes.clip(1, MAX_LINE).max(initial=1)))
    heads = heads_of(payloads, 3)
    if faults or (heads[:, 0] == codecs.BOM_UTF8[0]).any():
        payloads = [payload.removeprefix(codecs.BOM_UTF8) for payload in payloads]
        sizes = _sizes(payloads)
    # Protobuf begins with its type, after a length of up to two bytes. JSON cannot hold that tag's byte.
    for is_protobuf, start, stop in runs_of((heads == goflow.TYPE_TAG).any(axis=1)):
        for at in range(start, stop, most):
            found: Faults = {}
            own = slice(at, min(at + most, stop))
            batches += (
                _from_protobuf(payloads[own], sizes[own], conventions.memory, found)
                if is_protobuf
                else _from_json(payloads[own], sizes[own], settings.naming, conventions, found)
            )
            faults.update({at + index: cause for index, cause in found.items()})
    return [batch for batch in batches if batch.rows.size], sorted(faults.items())


def _sizes(payloads: Sequence[bytes]) -> np.ndarray:
    return np.fromiter(map(len, payloads), np.int64, len(payloads))


def _from_protobuf(
    payloads: Sequence[bytes], sizes: np.ndarray, memory: LogMemory, faults: Faults
) -> list[Batch]:
    decoded = goflow.decode_payloads(payloads, sizes)
    for cause, rows in decoded.faults:
        faults.update(dict.fromkeys(np.flatnonzero(rows).tolist(), cause))
    memory.continuations.follow_deltas(records := decoded.records.take(decoded.kept))
    memory.rates.scale(records)
    return [Batch("flows", records)]


def _tables_of(
    payloads: Sequence[bytes], sizes: np.ndarray, split: ObjectSplitter
) -> tuple[list[TextTable], np.ndarray]:
    """And where each message ends in their text."""
    text, found, at = b"".join(payloads), [], 0
    split.ends = ends = sizes.cumsum()
    while at < len(text):
        table, at = split(text, at, False)
        found.append(table)
    return found, ends


def _from_json(
    payloads: Sequence[bytes], sizes: np.ndarray, naming: Naming, conventions: Conventions, faults: Faults
) -> Iterator[Batch]:
    found, ends = _tables_of(payloads, sizes, split := ObjectSplitter(naming))
    odd = [
        table.spans.offsets[: table.size][~(table.kept & table.gives("src_addr", "value"))] for table in found
    ]
    indices = np.unique(ends.searchsorted(np.concatenate(odd), "right")).tolist() if odd else []
    rewritten = {index: message_as_json(payloads[index], naming) for index in indices}
    if any(text is not payloads[index] for index, text in rewritten.items()):
        payloads = [rewritten.get(index, each) for index, each in enumerate(payloads)]
        found, ends = _tables_of(payloads, _sizes(payloads), split)
    for table in found:
        rejected: Faults = {}
        yield from _from_table(table, conventions, rejected)
        rows = sorted(rejected)
        for row, index in zip(
            rows, ends.searchsorted(table.spans.offsets[rows], "right").tolist(), strict=True
        ):
            if faults.get(index, STATUS_ROW) in NOT_TRAFFIC:
                faults[index] = rejected[row]


def _from_table(table: TextTable, conventions: Conventions, rejected: Faults) -> Iterator[Batch]:
    """A batch for each run of flows or of samples."""
    is_sample = holds_samples(table) & table.kept
    read = {}
    for samples in np.unique(is_sample).tolist():
        part = table.copy()
        part.kept &= is_sample == samples
        read[samples] = read_long(part, conventions, None) if samples else read_flows(part, conventions)
        if isinstance(rows_read := read[samples][0], Records) and "sampling_rate" in part:
            conventions.memory.rates.scale(rows_read, part.gives("sampling_rate")[read[samples][1]])
        for rejection in part.rejections:
            rejected.update(dict.fromkeys(rejection.rows.tolist(), rejection.cause))
    for samples, start, stop in runs_of(is_sample):
        found, rows = read[samples]
        kind: Kind = "samples" if samples else "flows"
        yield Batch(kind, found.take(slice(*rows.searchsorted([start, stop]))))
