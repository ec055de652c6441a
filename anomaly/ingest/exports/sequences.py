"""Counting each session's messages, and from their sequence numbers those that never came."""

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.ingest.exports.rows import COUNT_RECORDS, Row
from anomaly.ingest.exports.times import signed32

_LONGEST_GAP = 1 << 24  # a longer leap is a restart
_REORDERED_MESSAGES = 64
_UNKNOWN = -1
_FADING = 0.9  # with each datagram
_HEAVY_LOSS = 0.15  # less would not look like an outage, and a lossy path must not hide real ones for ever


@kernel
def count_messages(messages: np.ndarray, sessions: np.ndarray, lacking_from: np.ndarray) -> None:
    """`lost` is in what the protocol numbers: records for NetFlow v5 and IPFIX, otherwise datagrams.

    For a message that ends a heavy loss, `lacking_from` is set to the arrival of the one before it.
    """
    for index in range(len(messages)):
        message = messages[index]
        session = sessions[message.session]
        session.datagrams += 1
        session.malformed += message.is_malformed
        before_ns, lost, session.arrival_ns = session.arrival_ns, session.lost, message.arrival_ns
        flows, records = message.flows, message.flows + message.options
        if message.is_uncounted or message.is_malformed:
            flows = records = _UNKNOWN
        if session.has_sequence and not _follow(session, message, flows, records):
            continue
        lost = session.lost - lost
        missing = lost / (max(records, session.last_records, 1) if message.version in COUNT_RECORDS else 1)
        session.lost_share = (1 - (1 - session.lost_share) * _FADING**missing) * _FADING
        if lost and session.lost_share > _HEAVY_LOSS:
            lacking_from[index] = before_ns
        session.has_sequence, session.sequence = True, message.sequence
        session.last_flows, session.last_records = flows, records


@inlined
def _follow(session: Row, message: Row, flows: int, records: int) -> bool:
    """False for a message that was overtaken, and so had been counted as lost."""
    by_records = message.version in COUNT_RECORDS
    step = signed32(message.sequence - session.sequence)
    if step < 0:
        size = max(records, 0) if by_records else 1
        was_overtaken = -step <= _REORDERED_MESSAGES * max(size, session.last_records if by_records else 1)
        was_overtaken = was_overtaken and session.lost >= size
        session.lost -= size if was_overtaken else 0
        return not was_overtaken
    if step > _LONGEST_GAP:
        return True
    if not by_records:
        session.lost += max(step - 1, 0)
    elif session.last_records != _UNKNOWN and records != _UNKNOWN:
        # Exporters differ on whether options records count, and on whether the number includes the message.
        fits_last = step in (session.last_flows, session.last_records)
        fits_own = step in (flows, records)
        if fits_last != fits_own:
            session.counts_itself = fits_own
        elif not fits_last:
            session.lost += max(step - (records if session.counts_itself else session.last_records), 0)
    return True
