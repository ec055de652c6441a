"""Completes decoded records: dissects sampled packets' headers, and counts new flows and SYNs."""

import numpy as np

from anomaly.core.protocols import SYN
from anomaly.ingest.capture.dissector import dissect_headers
from anomaly.ingest.exports.rows import HAS_FRAMES, IS_SAMPLED, DecodedFlows
from anomaly.ingest.syns import estimate_syns

_FROM_HEADER = (
    *("src_high", "src_low", "dst_high", "dst_low"),
    *("src_port", "dst_port", "protocol", "tcp_flags", "marks"),
)
_MOST = np.iinfo(np.uint32).max


def dissect_frames(decoded: DecodedFlows, data: np.ndarray) -> None:
    """Describe sampled packets by their own headers, where those hold an IP packet."""
    records, notes, needs = decoded
    if not needs & HAS_FRAMES:
        return
    rows = np.flatnonzero(notes["frame_length"])
    headers = dissect_headers(data, notes["frame_at"][rows], notes["frame_length"][rows], notes["link"][rows])
    records.vlan[rows] = np.where(headers.vlan, headers.vlan, records.vlan[rows])
    is_ip = (headers.src_low | headers.dst_low | headers.dst_high) != 0
    records.flows[rows[~is_ip & (records.dst_low[rows] == 0)]] = 0
    rows = rows[is_ip]
    for name in (*_FROM_HEADER, "flows"):
        getattr(records, name)[rows] = getattr(headers, name)[is_ip]
    notes["is_answer"][rows] = True  # in a single packet, a SYN with an ACK is never an attempt


def count_openings(decoded: DecodedFlows) -> None:
    """Scale `flows` and set `syns`.

    A connection has one SYN each way, so a sampled record with a SYN stands for as many as the rate. Nothing
    tells how many flows any other record stands for, and it counts as one.
    """
    records, notes, needs = decoded
    if needs & IS_SAMPLED:
        factors = np.where(records.tcp_flags & SYN, notes["rate"], np.float32(1)).astype(np.float64)
        records.flows[:] = np.minimum(np.rint(records.flows * factors), _MOST)
    opened = records.flows * ~notes["is_answer"]
    records.syns[:] = estimate_syns(records.protocol, records.tcp_flags, records.packets, opened)
