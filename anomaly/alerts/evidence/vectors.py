"""The kinds of packet that make up an excess."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from anomaly.alerts.incidents.excess import Excess
from anomaly.core.protocols import ACK, FIN, ICMP, ICMPV6, PSH, RST, SYN, TCP, UDP
from anomaly.core.services import AMPLIFIERS, HTTPS_PORT
from anomaly.ingest.records import FRAGMENT
from anomaly.rates.points.metrics import BYTES, PACKETS
from anomaly.rates.samples.records import ANSWERED

LEAST_SHARE = 0.05
AMPLIFIED_BYTES = 200.0
_LEAST_REFLECTORS = 8
_AMPLIFIER_PORTS = np.zeros(1 << 16, bool)
_AMPLIFIER_PORTS[list(AMPLIFIERS)] = True


class Form(IntEnum):
    UNKNOWN = 0  # the input names no protocol
    SYN = 1
    SYN_ACK = 2
    TCP = 3
    REFLECTED = 4
    UDP = 5
    FRAGMENT = 6  # later fragments, which have no ports
    ICMP = 7
    OTHER = 8


class Vector(NamedTuple):
    form: Form
    share: float  # in the metric in which it is largest
    metric: int
    traffic: Excess


def forms_of(rows: np.ndarray) -> np.ndarray:
    protocol, source_port = rows["protocol"], rows["src_port"]
    tcp, udp = protocol == TCP, protocol == UDP
    handshake = rows["tcp_flags"] & (SYN | ACK | RST | FIN | PSH)
    portless = (source_port == 0) & (rows["dst_port"] == 0)
    forms = np.where(protocol == 0, Form.UNKNOWN.value, Form.OTHER.value)
    forms[tcp] = Form.TCP
    forms[tcp & (handshake == SYN)] = Form.SYN
    forms[tcp & (handshake == SYN | ACK) & (rows["syns"] == 0)] = Form.SYN_ACK
    forms[udp] = Form.UDP
    unasked = udp & (rows["marks"] & ANSWERED == 0)
    amplifier = _unlisted_amplifier(rows[unasked])
    forms[unasked & (_AMPLIFIER_PORTS[source_port] | (source_port == amplifier))] = Form.REFLECTED
    forms[portless & (rows["marks"] & FRAGMENT != 0)] = Form.FRAGMENT
    forms[(protocol == ICMP) | (protocol == ICMPV6)] = Form.ICMP
    if (forms == Form.REFLECTED).any():  # flow exports do not mark fragments, but show them as port 0
        forms[udp & portless] = Form.FRAGMENT
    return forms


def _unlisted_amplifier(rows: np.ndarray) -> int:
    """The port, if any, from which many hosts send large datagrams to other ports than their own; else -1."""
    rows = rows[
        (rows["src_port"] != rows["dst_port"]) & (rows["src_port"] != HTTPS_PORT) & (rows["src_port"] > 0)
    ]
    if len(rows) < _LEAST_REFLECTORS:
        return -1
    ports, counts = np.unique(rows["src_port"], return_counts=True)
    own = rows[rows["src_port"] == ports[counts.argmax()]]
    is_crowd = len(np.unique(own["src_low"])) >= _LEAST_REFLECTORS and 2 * len(own) >= len(rows)
    return (
        int(own["src_port"][0])
        if is_crowd and own["bytes"].sum() >= AMPLIFIED_BYTES * own["packets"].sum()
        else -1
    )


def volume_metrics(excess: Excess) -> list[int]:
    """Bytes and packets if they rose: by SYNs or new flows, any traffic looks like nothing but openings."""
    metrics = excess.metrics
    return [metric for metric in metrics if metric in (BYTES, PACKETS)] or metrics


def vectors_in(excess: Excess) -> list[Vector]:
    """By falling share. Shares may come from different metrics, so they can add up to more than 1."""
    metrics = volume_metrics(excess)
    if not metrics:
        return []
    forms = forms_of(excess.rows)
    shares = np.array([np.bincount(forms, excess.parts(metric), len(Form)) for metric in metrics])
    vectors = [
        Vector(form, min(float(share), 1.0), metrics[shares[:, form].argmax()], excess.only(forms == form))
        for form, share in zip(Form, shares.max(axis=0), strict=True)
        if share >= LEAST_SHARE
    ]
    return sorted(vectors, key=lambda vector: -vector.share)


def main_values(vector: Vector, column: str, most: int, cover: float) -> list[int]:
    """At most `most` values of a column that together have this share of the vector; else none."""
    values = vector.traffic.rows[column]
    top = vector.traffic.top(values, vector.metric, values != 0)
    needed = int(np.searchsorted(np.cumsum(top.shares), cover)) + 1
    return values[top.rows[:needed]].tolist() if needed <= min(most, len(top.rows)) else []
