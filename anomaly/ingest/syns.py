"""New flows and connection attempts in flow records, which keep few of their packets' TCP flags."""

import numpy as np

from anomaly.core.protocols import ACK, SYN, TCP
from anomaly.ingest.records import REVERSE, Records

LARGEST_SYN = 100  # bytes: IPv6, the usual options and a tagged Ethernet header

_MOST = np.iinfo(np.uint32).max
_MOST_RETRIES = 7  # Linux gives up after so many SYNs
_ODD = np.uint64(0x9E3779B97F4A7C15)


def count_openings(records: Records, is_answer: np.ndarray, pairs: bool = True) -> None:
    """Scale `flows` and set `syns`, from counts that are already scaled by `sampling`.

    A connection has one SYN each way, so a sampled record with a SYN stands for as many flows as the rate.
    Nothing tells how many flows any other record stands for, and it counts as one.

    `is_answer` marks the rows where a SYN with an ACK is the server's. With `pairs`, a one-way record is also
    taken as answered if its opposite is among the others.
    """
    rows = np.flatnonzero((records.tcp_flags & SYN != 0) & (records.protocol == TCP))
    flows = records.flows[rows].astype(np.int64)
    if records.sampling.any():
        records.flows[rows] = flows = np.minimum(flows * np.maximum(records.sampling[rows], 1), _MOST)
    packets = records.packets[rows]
    acknowledges = records.tcp_flags[rows] & ACK != 0
    is_lone = (packets > 0) & (packets <= flows)  # a single packet with both flags is a SYN-ACK
    attempts = flows * ~(acknowledges & (is_answer[rows] | is_lone))
    # Some exporters give only the first packet's flags, so SYN alone does not show that all were SYNs.
    repeated = np.flatnonzero(~acknowledges & (packets > flows) & (records.marks[rows] & REVERSE == 0))
    repeated = repeated[records.bytes[rows[repeated]] <= LARGEST_SYN * packets[repeated]]
    following = np.minimum(rows[repeated] + 1, records.size - 1)
    repeated = repeated[records.marks[following] & REVERSE == 0]
    long = repeated[packets[repeated] > _MOST_RETRIES * flows[repeated]]
    if pairs and long.size:
        repeated = np.setdiff1d(repeated, long[_has_data_coming_back(records, rows[long])])
    attempts[repeated] = np.minimum(packets[repeated], _MOST)
    records.syns[rows] = attempts


def leaves_lower_port(records: Records) -> np.ndarray:
    """Of two one-way flows, the server's is nearly always the one that leaves the lower port."""
    return records.src_port < records.dst_port


def _has_data_coming_back(records: Records, rows: np.ndarray) -> np.ndarray:
    """A flood from one port gets only SYN-ACKs or resets back; a download's acknowledgements get data."""
    data = np.flatnonzero((records.protocol == TCP) & (records.bytes > LARGEST_SYN * records.packets))
    source = records.src_high, records.src_low, records.src_port
    destination = records.dst_high, records.dst_low, records.dst_port
    return np.isin(_digest(source + destination, rows), _digest(destination + source, data))


def _digest(columns: tuple[np.ndarray, ...], rows: np.ndarray) -> np.ndarray:
    digest = np.zeros(len(rows), np.uint64)
    for column in columns:
        digest = (digest ^ column[rows]) * _ODD
        digest ^= digest >> np.uint64(29)
    return digest
