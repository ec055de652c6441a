"""Completes decoded records: dissects sampled packets' headers, and counts new flows and SYNs."""

import numpy as np

from anomaly.ingest.capture.dissector import dissect_headers
from anomaly.ingest.exports.rows import HAS_FRAMES, IS_SAMPLED, DecodedFlows
from anomaly.ingest.syns import count_openings

_FROM_HEADER = (
    *("src_high", "src_low", "dst_high", "dst_low"),
    *("src_port", "dst_port", "protocol", "tcp_flags", "marks"),
)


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


def count_sampled(decoded: DecodedFlows) -> None:
    """Set `sampling`, and with it `flows` and `syns`."""
    records, notes, needs = decoded
    if needs & IS_SAMPLED:
        records.sampling[:] = np.rint(notes["rate"]) * (notes["rate"] > 1)
    count_openings(records, notes["is_answer"])
