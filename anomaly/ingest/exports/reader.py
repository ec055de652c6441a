"""IPFIX files, and captures of export traffic, as batches of flows."""

from collections.abc import Iterator
from io import BufferedReader
from typing import Any

from anomaly.core.errors import AnomalyError
from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.datagrams import Datagrams, udp_datagrams
from anomaly.ingest.capture.magic import is_capture
from anomaly.ingest.exports.accounts import Accounts
from anomaly.ingest.exports.copies import DatagramCopies
from anomaly.ingest.exports.decoder import NOT_ALLOWED, DecodedPiece, Decoder
from anomaly.ingest.exports.hold import Hold
from anomaly.ingest.exports.ipfix_file import file_messages
from anomaly.ingest.exports.waiting import TEMPLATE_WAIT_NS
from anomaly.ingest.records import Batch
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.tally import Tally

# Clocks are judged on this much of what follows a record.
_LOOKAHEAD_NS = 900 * SECOND_NS
_LOOKAHEAD_ROWS = 1 << 18


def read(
    stream: BufferedReader, tally: Tally, settings: InputSettings, carried: dict[str, Any] | None = None
) -> Iterator[Batch]:
    """Flows in the order of export. `carried` takes what exporters announced on to the next file of a set."""
    carried = {} if carried is None else carried
    is_ipfix_file = not is_capture(stream.peek(16))
    decoder = Decoder(settings.exports, tally, TEMPLATE_WAIT_NS, is_file=is_ipfix_file)
    hold = Hold(decoder.exporters, is_live=False)
    if carried:
        decoder.restore(carried["decoder"])
        hold.restore(carried["hold"])
    if is_ipfix_file:
        tally.format = "ipfix"
        yield from (
            Batch("flows", piece.records) for piece in _pieces(file_messages(stream, tally), decoder, None)
        )
    else:
        for piece in _pieces(_without_copies(udp_datagrams(stream, tally), tally), decoder, hold):
            hold.add(piece)
            while len(hold) > 1 and (hold.rows > _LOOKAHEAD_ROWS or hold.span_ns > _LOOKAHEAD_NS):
                yield Batch("flows", hold.release(), incomplete=decoder.take_incomplete())
        while len(hold):
            yield Batch("flows", hold.release(), incomplete=decoder.take_incomplete())
    Accounts(decoder.exporters, hold.clocks, tally).publish()
    if not is_ipfix_file and not tally.details["exporters"]:
        _report_nothing(tally, is_in_set=bool(carried))
    carried.update(decoder=decoder.snapshot(), hold=hold.snapshot())


def _without_copies(source: Iterator[Datagrams], tally: Tally) -> Iterator[Datagrams]:
    copies = DatagramCopies()
    for datagrams in source:
        if (is_copy := copies.among(datagrams)).any():
            tally.skip("datagram captured more than once", int(is_copy.sum()))
            datagrams = Datagrams(datagrams.data, *(column[~is_copy] for column in datagrams[1:]))
        if datagrams.size:
            yield datagrams


def _pieces(source: Iterator[Datagrams], decoder: Decoder, hold: Hold | None) -> Iterator[DecodedPiece]:
    for datagrams in source:
        work = decoder.frame(datagrams)
        if hold is not None:
            hold.observe(work.messages)
        yield from decoder.decode(work)
    yield from decoder.catch_up(None)


def _report_nothing(tally: Tally, is_in_set: bool) -> None:
    """One file of a rotated set may well be empty."""
    cause = "the capture holds no NetFlow v5 or v9, IPFIX or sFlow v5"
    if NOT_ALLOWED in tally.skipped:
        cause += " from an allowed sender"
    if is_in_set or not tally.skipped:
        tally.warn(cause)
        return
    skipped = "; ".join(f"{each}: {count:,}" for each, count in tally.skipped.items())
    raise AnomalyError(f"{tally.name}: {cause} ({skipped}); without `--as exports` its packets are counted")
