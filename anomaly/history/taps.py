"""Feeds a recorder from inputs that may be read twice, leaving out what it holds already."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from anomaly.history.recorder import Recorder
from anomaly.ingest.inputs import Input
from anomaly.ingest.records import Batch
from anomaly.ingest.settings import InputSettings

_PROBE_BYTES, _PROBES = 1 << 16, 16


def stream_name(kind: str, *identity: object) -> str:
    return f"{kind}-{hashlib.sha256(ascii(identity).encode()).hexdigest()[:20]}"


def recorded(
    batches: Iterable[Batch], recorder: Recorder, inputs: Sequence[Input], settings: InputSettings
) -> Iterator[Batch]:
    """The same batches. Files that were replayed before, wholly or up to a kill, are kept only once."""
    contents = list(map(_content, inputs))
    stream = (
        stream_name("files", sorted(contents), settings.model_dump_json(exclude_defaults=True))
        if all(contents)
        else None
    )
    kept, read = recorder.position(stream) if stream else 0, 0
    for batch in batches:
        known, read = kept - read, read + batch.rows.size
        if known < batch.rows.size:
            recorder.add(replace(batch, rows=batch.rows.take(slice(known, None))) if known > 0 else batch)
            if stream:
                recorder.advance(stream, read)
        if recorder.is_due:
            recorder.flush()
        yield batch


def _content(each: Input) -> str:
    """A digest of pieces from all over a file, which a copy shares. A pipe has none."""
    if not each.path or each.size is None:
        return ""
    digest = hashlib.sha256(str(each.size).encode())
    with each.path.open("rb") as file:
        for probe in range(_PROBES + 1):
            file.seek(max(each.size - _PROBE_BYTES, 0) * probe // _PROBES)
            digest.update(file.read(_PROBE_BYTES))
    return digest.hexdigest()
