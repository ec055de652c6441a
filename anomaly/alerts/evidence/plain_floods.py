"""Whether traffic is a flood on its face. With no history to say what is usual, nothing less will do."""

import numpy as np

from anomaly.alerts.evidence.classify import is_spread
from anomaly.alerts.evidence.vectors import AMPLIFIED_BYTES, Form, forms_of
from anomaly.alerts.incidents.excess import METRICS, Excess
from anomaly.core.protocols import TCP
from anomaly.rates.points.metrics import BYTES, CONNECTIONLESS, PACKETS, SYNS
from anomaly.rates.points.networks import as_table, at_end
from anomaly.rates.points.point import Point
from anomaly.rates.samples.records import ANSWERED

FLOOD_METRICS = BYTES, PACKETS, SYNS, CONNECTIONLESS
LEAST_RATE = 100.0  # connectionless packets a second
_STREAM_RATE = 10_000.0  # no call or video has as many packets
_FOCUS = 0.5


def is_plain_flood(rows: np.ndarray, rate: float) -> bool:
    """`rows` are a point's sample records, and `rate` that of its connectionless packets."""
    excess = Excess.between(rows, rows[:0], np.ones(METRICS), np.zeros(METRICS))
    target = excess.dominant("dst", CONNECTIONLESS, _FOCUS, prefixes=True)
    if not target:
        return False
    per_count = rate / rows["connectionless"].sum()
    excess = excess.only(at_end(rows, "dst", as_table([target]))[:, 0])
    rows, forms = excess.rows, forms_of(excess.rows)
    counts = rows["connectionless"] * (rows["marks"] & ANSWERED == 0) * per_count

    def rate_of(*wanted: Form) -> float:
        return float(counts[np.isin(forms, wanted)].sum())

    def has_many_sources(*wanted: Form) -> bool:
        return is_spread(excess.only(np.isin(forms, wanted)).top_addresses("src", CONNECTIONLESS))

    # Connections that work have many packets for each that opens them.
    handshakes, tcp = (
        rate_of(Form.SYN, Form.SYN_ACK, Form.TCP),
        rows["packets"][rows["protocol"] == TCP].sum(),
    )
    if handshakes >= max(LEAST_RATE, _FOCUS * tcp * per_count) or rate_of(Form.ICMP) >= 2 * LEAST_RATE:
        return True
    amplified = Form.REFLECTED, Form.FRAGMENT
    if rate_of(*amplified) >= LEAST_RATE and has_many_sources(*amplified):
        own = rows[np.isin(forms, amplified)]
        return bool(own["bytes"].sum() >= AMPLIFIED_BYTES * own["packets"].sum())
    udp = rows[forms == Form.UDP]
    is_forged = udp["flows"].sum() >= _FOCUS * udp["packets"].sum() and has_many_sources(Form.UDP)
    return rate_of(Form.UDP) >= (
        10 * LEAST_RATE if is_forged and counts.sum() < _STREAM_RATE else _STREAM_RATE
    )


def flood_part(point: Point, rows: np.ndarray) -> tuple[tuple[int, ...], np.ndarray]:
    """The metrics and sample records that speak of a plain flood on a point with no history.

    Most of a prefix's or the total's bytes and packets are the usual traffic of its other hosts.
    """
    if point.is_host:
        return FLOOD_METRICS, rows
    return (SYNS, CONNECTIONLESS), rows[rows["connectionless"] > 0]
