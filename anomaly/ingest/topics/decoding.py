"""Decodes a topic's messages, of any supported format, into records."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from anomaly.core.errors import AnomalyError
from anomaly.core.state import MAGIC
from anomaly.ingest.heads import heads_of, runs_of
from anomaly.ingest.logs.memory import LogMemory
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.records import Batch, Records, join_records
from anomaly.ingest.topics.message import Message, is_record_batch, unpack


class DecodedMessages(NamedTuple):
    messages: list[Message]
    faults: list[tuple[int, str]]  # the index of a payload, and why it could not be decoded
    passed_over: Counter[str]  # sound payloads that hold no traffic, by what they are

    def add(self, part: "DecodedMessages", first_index: int) -> None:
        self.messages.extend(part.messages)
        self.faults.extend((first_index + index, cause) for index, cause in part.faults)
        self.passed_over.update(part.passed_over)


def decode_payloads(
    payloads: Sequence[bytes],
    settings: LogSettings,
    samples: bool | None = None,
    memory: LogMemory | None = None,
) -> DecodedMessages:
    """Our own record batches and other tools' flow messages, recognised one by one and kept in order.

    `samples` says whether the run judges rate samples or records, once that is known; a payload of the other
    sort is a fault.
    """
    decoded = DecodedMessages([], [], Counter())
    for first, run in _runs(payloads):
        part = _ours(run[0]) if is_record_batch(run[0]) else _theirs(run, settings, memory)
        sorts = [each.batch.kind == "samples" for each in part.messages if each.batch.rows.size]
        if samples is None and sorts:
            samples = sorts[0]
        if any(sort != samples for sort in sorts):
            part = _without_strays(run, settings, bool(samples))
        decoded.add(part, first)
    return decoded


def _runs(payloads: Sequence[bytes]) -> Iterator[tuple[int, Sequence[bytes]]]:
    """Each of our batches alone, and the rest in runs, with the index of the first."""
    are_ours = (heads_of(payloads, len(MAGIC)) == list(MAGIC)).all(axis=1)
    for is_ours, start, stop in runs_of(are_ours):
        if is_ours:
            yield from ((at, payloads[at : at + 1]) for at in range(start, stop))
        else:
            yield start, payloads[start:stop]


def _ours(payload: bytes) -> DecodedMessages:
    try:
        return DecodedMessages([unpack(payload)], [], Counter())
    except AnomalyError as error:
        return DecodedMessages([], [(0, str(error))], Counter())


def _theirs(payloads: Sequence[bytes], settings: LogSettings, memory: LogMemory | None) -> DecodedMessages:
    from anomaly.ingest.logs.flows import NOT_TRAFFIC
    from anomaly.ingest.logs.messages import decode_messages  # slow to import, and often not needed

    batches, unused = decode_messages(payloads, settings, memory)
    return DecodedMessages(
        [Message(batch) for batch in joined(batches)],
        [(index, cause) for index, cause in unused if cause not in NOT_TRAFFIC],
        Counter(cause for _, cause in unused if cause in NOT_TRAFFIC),
    )


def _without_strays(payloads: Sequence[bytes], settings: LogSettings, samples: bool) -> DecodedMessages:
    """Halve until the payloads of the wrong sort stand alone."""
    if len(payloads) == 1:
        sorts = "records among rate samples" if samples else "rate samples among records"
        return DecodedMessages(
            [], [(0, f"{sorts}; give each sort a topic and a service of its own")], Counter()
        )
    half = len(payloads) // 2
    decoded = decode_payloads(payloads[:half], settings, samples)
    decoded.add(decode_payloads(payloads[half:], settings, samples), half)
    return decoded


def joined(batches: list[Batch]) -> list[Batch]:
    """Neighbours as one batch where they can be, since the engine has a fixed cost for each."""
    result = []
    for _, group in groupby(batches, lambda batch: (batch.kind, batch.step_ns, batch.since_ns)):
        alike = list(group)
        records = [batch.rows for batch in alike if isinstance(batch.rows, Records)]
        spans = tuple(span for batch in alike for span in batch.incomplete)
        result += (
            [replace(alike[0], rows=join_records(records), incomplete=spans)] if len(records) > 1 else alike
        )
    return result
