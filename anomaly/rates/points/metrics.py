"""The metrics: what is counted for every point. A new one is one more entry of `COUNTED`."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from anomaly.ingest.records import Records


class Metric(NamedTuple):
    name: str
    title: str
    unit: str
    counter: Callable[[Records], np.ndarray]  # what each record adds
    factor: float = 1.0  # from the count a second to `unit`
    per_packet: float = 1.0  # about what one packet adds, by which metrics are compared
    opening: bool = False  # a count of 1 belongs to a flow's start, and is not spread over its duration
    least_excess: float = 30.0  # in a slot, for it to be worth an alert
    ample_excess: float = 200.0  # a second: worth an alert on any host, however large the network
    # Below that, a host's excess matters from this share of the one that the total would alarm at. One
    # download brings many bytes and packets, but nothing ordinary opens many connections at once.
    share_of_total: float = 0.1
    # A second. A smaller excess is an ordinary transfer, unless connectionless packets account for it.
    established_excess: float = 0.0


def _connectionless(records: Records) -> np.ndarray:
    from anomaly.rates.points.connectionless import (
        connectionless,  # the console reads this table without numba
    )

    return connectionless(records)


# Stored arrays have a column for each, so a new one goes last.
COUNTED = [
    Metric("bytes", "Traffic", "bit/s", attrgetter("bytes"), 8, 1000, False, 150e3, 12.5e6, 0.25, 125e6),
    Metric("packets", "Packets", "packets/s", attrgetter("packets"), 1, 1, False, 100, 10e3, 0.25, 20e3),
    Metric("flows", "New flows", "flows/s", attrgetter("flows"), opening=True),
    Metric("syns", "SYNs", "SYNs/s", attrgetter("syns"), opening=True),
    Metric("connectionless", "Connectionless packets", "packets/s", _connectionless, least_excess=100),
]
BYTES, PACKETS, FLOWS, SYNS, CONNECTIONLESS = range(5)

# Of a rate series, whose unit is not known.
VALUE = Metric("value", "Value", "", attrgetter("value"), per_packet=0, least_excess=0, ample_excess=0)

RECORD_METRICS = tuple(metric.name for metric in COUNTED)
SAMPLE_METRICS = (VALUE.name,)
BY_NAME = {metric.name: metric for metric in (*COUNTED, VALUE)}


def counts_in(records: Records) -> np.ndarray:
    """float64[metric, record]"""
    counts = np.empty((len(COUNTED), records.size))
    for row, metric in zip(counts, COUNTED, strict=True):
        row[:] = metric.counter(records)
    return counts
