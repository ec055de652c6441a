"""Datagrams of any of the four protocols in, records on their exporters' clocks out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from anomaly.core.addresses import format_address, pack_network
from anomaly.core.state import State
from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.datagrams import Datagrams
from anomaly.ingest.continuations import Continuations
from anomaly.ingest.exports import framing
from anomaly.ingest.exports.exporters import Exporters
from anomaly.ingest.exports.finishing import count_sampled, dissect_frames
from anomaly.ingest.exports.lookups import LookupCache
from anomaly.ingest.exports.netflow import IMPOSSIBLE, NetflowDecoder, Pieces
from anomaly.ingest.exports.repeats import Repeats
from anomaly.ingest.exports.rows import (
    ASKS,
    BATCH_ROWS,
    FULL,
    MESSAGE,
    SET,
    SFLOW,
    DecodedFlows,
    FramedDatagrams,
    blank_decoded,
    new_cursor,
    written_part,
)
from anomaly.ingest.exports.sample_pools import new_pools
from anomaly.ingest.exports.sequences import count_messages
from anomaly.ingest.exports.settings import ExportSettings
from anomaly.ingest.exports.sflow import MOST_SAMPLES, extract_samples
from anomaly.ingest.records import Records
from anomaly.ingest.tally import Tally

NOT_ALLOWED = "datagram from a sender that is not allowed"
NOT_AN_EXPORT = "datagram that is not NetFlow v5 or v9, IPFIX or sFlow v5"
TOO_MANY = "datagram from an exporter or domain beyond the limit"

_TIMEOUTS_NS = 75 * SECOND_NS
_SWEEP_NS = 60 * SECOND_NS
_SMALLEST_SAMPLE = 40


class DecodedPiece(NamedTuple):
    records: Records
    messages: np.ndarray
    origins: np.ndarray  # each record's place in `messages`


class Decoder:
    """Call `frame`, then exhaust `decode`. Pieces share memory with the messages until the next `frame`."""

    def __init__(
        self, settings: ExportSettings, tally: Tally, rate_wait_ns: int, *, is_file: bool = False
    ) -> None:
        self.exporters = Exporters(settings)
        self._tally = tally
        self._allowed = [np.array(pack_network(network), np.uint64) for network in settings.allow]
        self._lookups = LookupCache()
        self._netflow = NetflowDecoder(self.exporters, self._lookups, tally, rate_wait_ns, is_file)
        self._repeats, self._continuations, self._pools = Repeats(), Continuations(), new_pools()
        self._incomplete: list[tuple[int, int]] = []
        self._is_file = is_file
        self._messages, self._sets = np.empty(0, MESSAGE), np.empty(0, SET)
        self._swept_ns = 0

    @property
    def waiting(self) -> int:
        return self._netflow.waiting

    def frame(self, datagrams: Datagrams) -> FramedDatagrams:
        self._sweep(int(datagrams.time_ns.min()))
        if self._allowed and not self._is_file:
            datagrams = self._only_allowed(datagrams)
        size = int(datagrams.lengths.sum())
        if len(self._sets) <= size // framing.SET_HEADER:
            self._messages = np.empty(2 * size // framing.IPFIX_HEADER + 1, MESSAGE)
            self._sets = np.empty(2 * size // framing.SET_HEADER + 1, SET)
        work = FramedDatagrams(datagrams.data, self._messages, self._sets, self.exporters.table)
        framer, outcomes = np.zeros(1, framing.FRAMER), np.empty(datagrams.size, np.uint8)
        while framing.frame(datagrams, self._lookups.table, work, framer, outcomes) == ASKS:
            self._lookups.answer(self.exporters.row_of(framing.asked_session(self._lookups.question)))
        self._skip(TOO_MANY, datagrams, outcomes == framing.REFUSED)
        self._skip(NOT_AN_EXPORT, datagrams, outcomes == framing.FOREIGN)
        self._count_foreign(datagrams, np.flatnonzero(outcomes == framing.FOREIGN))
        return work._replace(
            messages=work.messages[: framer["messages"][0]], sets=work.sets[: framer["sets"][0]]
        )

    def decode(self, work: FramedDatagrams) -> Iterator[DecodedPiece]:
        is_sflow = work.messages["version"] == SFLOW
        if not is_sflow.all():
            yield from self._finished(self._netflow.decode(work))
        if is_sflow.any():
            yield from self._finished(self._samples(work))
        if len(work.messages):
            lacking_from = np.zeros(len(work.messages), np.int64)
            count_messages(work.messages, work.sessions, lacking_from)
            for row in np.flatnonzero(lacking_from).tolist():
                self.note_loss(int(lacking_from[row]), int(work.messages["arrival_ns"][row]))
            # The earliest, so that one wild time in a capture expires nothing.
            yield from self.catch_up(int(work.messages["arrival_ns"][-3:].min()))

    def note_loss(self, since_ns: int, until_ns: int) -> None:
        """Of what was sent in this span, and so of flows that began up to their timeouts earlier."""
        since_ns, spans = max(since_ns - _TIMEOUTS_NS, 0), self._incomplete
        if spans and spans[-1][0] <= since_ns <= spans[-1][1]:
            since_ns, until_ns = spans[-1][0], max(spans.pop()[1], until_ns)
        spans.append((since_ns, until_ns))

    def take_incomplete(self) -> tuple[tuple[int, int], ...]:
        spans, self._incomplete = self._incomplete, []
        return tuple(spans)

    def catch_up(self, now_ns: int | None) -> Iterator[DecodedPiece]:
        """Whatever need wait no longer for a template or a sampling rate. None is the end of the input."""
        return self._finished(self._netflow.catch_up(now_ns))

    def snapshot(self) -> State:
        return {
            "exporters": self.exporters.snapshot(),
            "waiting": self._netflow.snapshot(),
            "repeats": self._repeats.snapshot(),
        }

    def restore(self, state: State) -> None:
        self.exporters.restore(state["exporters"])
        self._netflow.restore(state["waiting"])
        self._repeats.restore(state["repeats"])

    def _samples(self, work: FramedDatagrams) -> Pieces:
        room = int((work.sets["end"] - work.sets["at"]).sum()) // _SMALLEST_SAMPLE
        cursor, outcome = new_cursor(), FULL
        while outcome == FULL:
            out = blank_decoded(min(room, BATCH_ROWS - MOST_SAMPLES) + MOST_SAMPLES)
            cursor["impossible"] = 0
            outcome = extract_samples(work, cursor, self._pools, out)
            out = written_part(out, cursor)
            if impossible := int(cursor["impossible"][0]):
                self._tally.skip(IMPOSSIBLE, impossible)
                out = out.take(out.records.bytes >= 0)
            if out.records.size:
                self._note_rates(out, work)
                yield out, work

    def _note_rates(self, samples: DecodedFlows, work: FramedDatagrams) -> None:
        """For show only, so each session's first sample will do."""
        rows, firsts = np.unique(work.messages["session"][samples.notes["message"]], return_index=True)
        for row, rate in zip(rows.tolist(), samples.notes["rate"][firsts].tolist(), strict=True):
            self.exporters.sessions[row].exporter.note_rate(rate)

    def _finished(self, pieces: Pieces) -> Iterator[DecodedPiece]:
        for decoded, work in pieces:
            dissect_frames(decoded, work.data)
            decoded = self._repeats.remove(decoded, work)
            if decoded.records.size:
                self._continuations.follow_deltas(decoded.records)
                count_sampled(decoded)
                yield DecodedPiece(decoded.records, work.messages, decoded.notes["message"])

    def _sweep(self, now_ns: int) -> None:
        if abs(now_ns - self._swept_ns) < _SWEEP_NS:
            return
        self._swept_ns = now_ns
        if retired := self.exporters.retire_idle(now_ns):
            self._lookups.clear()
            for session in retired:
                self._netflow.forget(session)

    def _only_allowed(self, datagrams: Datagrams) -> Datagrams:
        allowed = np.zeros(datagrams.size, bool)
        for high, low, high_mask, low_mask in self._allowed:
            allowed |= (datagrams.src_high & high_mask == high) & (datagrams.src_low & low_mask == low)
        self._skip(NOT_ALLOWED, datagrams, ~allowed)
        return Datagrams(datagrams.data, *(column[allowed] for column in datagrams[1:]))

    def _skip(self, cause: str, datagrams: Datagrams, which: np.ndarray) -> None:
        if which.any():
            first = which.argmax()
            sender = format_address(datagrams.src_high[first], datagrams.src_low[first])
            self._tally.skip(cause, int(which.sum()), f"sender {sender}")

    def _count_foreign(self, datagrams: Datagrams, rows: np.ndarray) -> None:
        """Only against known exporters: stray traffic must not take up their room."""
        if not len(rows):
            return
        senders = np.column_stack([datagrams.src_high[rows], datagrams.src_low[rows]])
        for sender, count in zip(*np.unique(senders, axis=0, return_counts=True), strict=True):
            if exporter := self.exporters.by_address.get((int(sender[0]), int(sender[1]))):
                exporter.past["undecodable"] += int(count)
