"""Whatever a topic holds, as messages of records."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.records import Batch, Records, join_records
from anomaly.ingest.topics.message import Message, is_record_batch, unpack


class Decoded(NamedTuple):
    messages: list[Message]
    faults: list[tuple[int, str]]  # the index of a payload, and why it could not be decoded


def decode_payloads(payloads: Sequence[bytes], settings: LogSettings, samples: bool | None = None) -> Decoded:
    """Our own record batches and other tools' flow messages, recognised one by one and kept in order.

    `samples` says whether the run judges rate samples or records, once that is known; a payload of the other
    sort is a fault.
    """
    decoded, first = Decoded([], []), 0
    for is_ours, group in groupby(map(is_record_batch, payloads)):
        count = len(list(group))
        for start in range(first, first + count, 1 if is_ours else count):
            part = payloads[start : start + (1 if is_ours else count)]
            messages, faults = _ours(part[0]) if is_ours else _theirs(part, settings)
            if samples is None:
                samples = next((_is_samples(each) for each in messages if each.batch.rows.size), None)
            if any(each.batch.rows.size and _is_samples(each) != samples for each in messages):
                messages, faults = _without_strays(part, settings, bool(samples))
            decoded.messages.extend(messages)
            decoded.faults.extend((start + index, cause) for index, cause in faults)
        first += count
    return decoded


def _ours(payload: bytes) -> Decoded:
    try:
        return Decoded([unpack(payload)], [])
    except AnomalyError as error:
        return Decoded([], [(0, str(error))])


def _theirs(payloads: Sequence[bytes], settings: LogSettings) -> Decoded:
    from anomaly.ingest.logs.messages import decode_messages  # slow to import, and often not needed

    batches, faults = decode_messages(list(payloads), settings)
    return Decoded([Message(batch) for batch in joined(batches)], faults)


def _without_strays(payloads: Sequence[bytes], settings: LogSettings, samples: bool) -> Decoded:
    """Halve until the payloads of the wrong sort stand alone."""
    if len(payloads) == 1:
        sorts = "records among rate samples" if samples else "rate samples among records"
        return Decoded([], [(0, f"{sorts}; give each sort a topic and a service of its own")])
    half = len(payloads) // 2
    left, right = (decode_payloads(part, settings, samples) for part in (payloads[:half], payloads[half:]))
    faults = left.faults + [(half + index, cause) for index, cause in right.faults]
    return Decoded(left.messages + right.messages, faults)


def joined(batches: list[Batch]) -> list[Batch]:
    """Neighbours as one batch where they can be, since the engine has a fixed cost for each."""
    result = []
    for _, group in groupby(batches, lambda batch: (batch.kind, batch.step_ns, batch.since_ns)):
        alike = list(group)
        records = [batch.rows for batch in alike if isinstance(batch.rows, Records)]
        result += [replace(alike[0], rows=join_records(records))] if len(records) > 1 else alike
    return result


def _is_samples(message: Message) -> bool:
    return message.batch.kind == "samples"
