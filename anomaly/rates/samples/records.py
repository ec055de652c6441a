"""Sample records: the few records kept from a point's slot, from which alerts work out who and what."""

import numpy as np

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
