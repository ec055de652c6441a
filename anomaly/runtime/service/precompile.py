"""Compiles the alerting kernels at start-up, so that the first alert is not many seconds late."""

import numpy as np

from anomaly.alerts.message import Alert
from anomaly.core.addresses import pack_address
from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Batch, blank_records
from anomaly.runtime.engine import Engine
from anomaly.runtime.profile import Profile

_QUIET_SLOTS, _QUIET_RATE, _FLOOD_SLOTS, _FLOOD_RATE = 200, 10, 4, 1000


def precompile() -> list[Alert]:
    """Take a small flood through an engine that is then thrown away."""
    rates = np.repeat([_QUIET_RATE, _FLOOD_RATE], [_QUIET_SLOTS, _FLOOD_SLOTS])
    rows = blank_records(int(rates.sum()))
    rows.start_ns[:] = rows.end_ns[:] = np.repeat(np.arange(len(rates)) * SECOND_NS, rates)
    rows.src_low[:], rows.dst_low[:] = pack_address("192.0.2.1")[1], pack_address("10.0.0.1")[1]
    rows.bytes[:], rows.packets[:] = 100, 1
    engine = Engine(Profile())
    return engine.feed(Batch("packets", rows)) + engine.finish()
