"""Counting each session's messages, and from their sequence numbers those that never came."""

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.ingest.exports.rows import COUNT_RECORDS, Row
from anomaly.ingest.exports.times import signed32

_LONGEST_GAP = 1 << 24  # a longer leap is a restart
_REORDERED_MESSAGES = 64
_UNKNOWN = -1


@kernel
def count_messages(messages: np.ndarray, sessions: np.ndarray) -> None:
    """`lost` is in what the protocol numbers: records for NetFlow v5 and IPFIX, otherwise datagrams."""
    for index in range(len(messages)):
        message = messages[index]
        session = sessions[message.session]
        session.datagrams += 1
        session.malformed += message.is_malformed
        session.arrival_ns = message.arrival_ns
        flows, records = message.flows, message.flows + message.options
        if message.is_uncounted or message.is_malformed:
            flows = records = _UNKNOWN
        if session.has_sequence and not _follow(session, message, flows, records):
            continue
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
