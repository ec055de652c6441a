"""Sample records: the few records kept from a point's slot, from which alerts work out who and what."""

import numpy as np

from anomaly.core.protocols import UDP
from anomaly.ingest.records import REVERSE
from anomaly.rates.points.metrics import RECORD_METRICS

# The metrics are what the sample record stands for in its slot: the record's share of the
# slot divided by the probability of keeping it. Summed over a point's sample records they estimate its sums.
SAMPLE_RECORD = np.dtype(
    [
        ("slot", "i8"),
        ("src_high", "u8"),
        ("src_low", "u8"),
        ("dst_high", "u8"),
        ("dst_low", "u8"),
        ("exporter", "u8"),
        ("interface", "u4"),
        *((metric, "f4") for metric in RECORD_METRICS),
        ("src_port", "u2"),
        ("dst_port", "u2"),
        ("vlan", "u2"),
        ("protocol", "u1"),
        ("tcp_flags", "u1"),
        ("marks", "u1"),
    ]
)

ANSWERED = 128  # a bit of `marks`: UDP of a service that sends the other way too, as in a call or a look-up
_LEAST_REPLIES = 0.1  # for each packet


def mark_answered(rows: np.ndarray, replies: np.ndarray, end: str) -> None:
    """`rows` have our host at this end, and `replies`, from the same slot, have it at the other."""
    udp = np.flatnonzero(rows["protocol"] == UDP)
    if not len(udp):
        return
    replies = replies[replies["protocol"] == UDP]
    keys = np.concatenate([_service(rows[udp], end), _service(replies, "src" if end == "dst" else "dst")])
    kinds, kind = np.unique(keys, return_inverse=True)
    sent = np.bincount(kind[: len(udp)], rows["packets"][udp], len(kinds))
    replied = np.bincount(kind[len(udp) :], replies["packets"], len(kinds))
    answered = (replied > _LEAST_REPLIES * sent)[kind[: len(udp)]] | (rows["marks"][udp] & REVERSE != 0)
    rows["marks"][udp[answered]] |= ANSWERED


def _service(rows: np.ndarray, end: str) -> np.ndarray:
    port = np.minimum(rows["src_port"], rows["dst_port"]).astype(np.uint64)
    return rows[f"{end}_low"] ^ rows[f"{end}_high"] ^ port << np.uint64(48)
