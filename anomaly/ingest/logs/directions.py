"""From one row for each flow to one record for each direction that carried traffic."""

from typing import NamedTuple

import numpy as np

from anomaly.core.protocols import ICMP, ICMPV6, TCP
from anomaly.ingest.records import REVERSE, Records
from anomaly.ingest.syns import count_openings, leaves_lower_port

MAX_COUNT = 10**14  # keeps the sum over a batch within 64 bits
TOO_LARGE = "count is negative or above 10^14"


class Answers(NamedTuple):
    """What the destination sent back."""

    bytes: np.ndarray
    packets: np.ndarray
    tcp_flags: np.ndarray


def completed(records: Records, is_answer: np.ndarray | None = None, pairs: bool = True) -> Records:
    """Clear what the protocol does not have, and count new flows and connection attempts."""
    has_ports = (records.protocol != ICMP) & (records.protocol != ICMPV6)
    records.src_port[:] *= has_ports
    records.dst_port[:] *= has_ports
    records.tcp_flags[:] *= (records.protocol == TCP) | (records.protocol == 0)
    if is_answer is None:
        is_answer = leaves_lower_port(records)
        is_answer[:-1] &= records.marks[1:] & REVERSE == 0
    count_openings(records, is_answer, pairs)
    return records


def both_ways(records: Records, answers: Answers, kept: np.ndarray) -> tuple[Records, np.ndarray]:
    """The kept rows, each followed by its answer if it had one, and the row that each record came from."""
    answered = kept & ((answers.bytes > 0) | (answers.packets > 0))
    rows = np.repeat(np.arange(records.size), kept.astype(np.intp) + answered)
    if not answered.any():
        return (records if kept.all() else records.take(rows)), rows
    both = records.take(rows)
    back, asked = np.flatnonzero(rows[1:] == rows[:-1]) + 1, np.flatnonzero(answered)
    for one, other in (("src_high", "dst_high"), ("src_low", "dst_low"), ("src_port", "dst_port")):
        getattr(both, one)[back] = getattr(records, other)[asked]
        getattr(both, other)[back] = getattr(records, one)[asked]
    both.bytes[back], both.packets[back] = answers.bytes[asked], answers.packets[asked]
    both.tcp_flags[back] = answers.tcp_flags[asked] * (records.protocol[asked] == TCP)
    both.flows[back] = both.interface[back] = 0
    both.marks[back] |= REVERSE
    return both, rows
