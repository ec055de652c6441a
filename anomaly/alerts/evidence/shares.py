"""The top addresses, ports and protocols of an excess, as ranked lists."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from anomaly.alerts.incidents.excess import Excess, Top
from anomaly.alerts.message import ConversationShare, Share
from anomaly.core.protocols import TCP, flag_names, protocol_name
from anomaly.rates.points.networks import End

MOST_LISTED, _MOST_CONVERSATIONS = 8, 5
_LEAST_SHARE = 0.02
_LEAST_SAMPLE_RECORDS = 20  # to tell a crowd from a few
_ONCE_ONLY = 0.85


class Ranking(NamedTuple):
    listed: list[Share]
    distinct: int  # among the sample records, so a lower bound
    scattered: bool  # the listed values are less than half of the excess
    unrepeated: bool  # hardly any value was seen twice, as with forged or random ones

    def leading(self, least: float) -> str | None:
        return self.listed[0]["value"] if self.listed and self.listed[0]["share"] >= least else None


class Breakdown(NamedTuple):
    sources: Ranking
    destinations: Ranking
    source_ports: Ranking
    destination_ports: Ranking
    protocols: Ranking
    tcp_flags: Ranking


def breakdown_of(excess: Excess, metric: int) -> Breakdown:
    rows = excess.rows

    def addresses(end: End) -> Ranking:
        return _ranking(excess.top_addresses(end, metric), lambda row: str(excess.host(end, row)))

    def numbers(column: str, name: Callable[[int], str], among: np.ndarray | None = None) -> Ranking:
        values = rows[column]
        top = excess.top(values, metric, values != 0 if among is None else among)
        return _ranking(top, lambda row: name(int(values[row])))

    flagged = (rows["protocol"] == TCP) & rows["tcp_flags"].any()  # some flow logs have no flags
    return Breakdown(
        addresses("src"),
        addresses("dst"),
        numbers("src_port", str),
        numbers("dst_port", str),
        numbers("protocol", protocol_name),
        _ranking(
            excess.top(rows["tcp_flags"] & 0x3F, metric, flagged),
            lambda row: flag_names(rows["tcp_flags"][row]),
        ),
    )


def conversations_in(excess: Excess, metric: int) -> list[ConversationShare]:
    rows = excess.rows
    ports = np.where(rows["src_port"] > 0, np.minimum(rows["src_port"], rows["dst_port"]), rows["dst_port"])
    keys = ports.astype(np.uint64) << np.uint64(8) | rows["protocol"]
    for column in ("src_high", "src_low", "dst_high", "dst_low"):
        keys = keys * np.uint64(0x9E3779B97F4A7C15) ^ rows[column]
    top = excess.top(keys, metric, (rows["src_low"] != 0) & (rows["dst_low"] != 0))
    return [
        {
            "source": str(excess.host("src", row)),
            "destination": str(excess.host("dst", row)),
            "protocol": protocol_name(int(rows["protocol"][row])),
            "port": int(ports[row]) or None,
            "share": round(float(share), 3),
        }
        for row, share in zip(top.rows[:_MOST_CONVERSATIONS], top.shares, strict=False)
    ]


def _ranking(top: Top, name: Callable[[int], str]) -> Ranking:
    """In a crowd, a value that was seen once was merely sampled: its share is its luck."""
    once = top.counts <= 1
    crowd = len(top.rows) >= _LEAST_SAMPLE_RECORDS
    unrepeated = crowd and top.shares[once].sum() >= _ONCE_ONLY * top.shares.sum()
    reliable = (top.shares >= _LEAST_SHARE) & ~(once & crowd & (top.shares < 0.2))
    kept = np.flatnonzero(reliable)[:MOST_LISTED]
    listed: list[Share] = [
        {"value": name(top.rows[k]), "share": round(float(top.shares[k]), 3)} for k in kept
    ]
    scattered = len(top.rows) > MOST_LISTED and top.shares[kept].sum() < top.shares.sum() / 2
    return Ranking(listed, len(top.rows), bool(scattered), bool(unrepeated))
