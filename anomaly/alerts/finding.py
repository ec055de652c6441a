"""A point's alarms in one slot, with its sample records: the input of the alert stage."""

from typing import NamedTuple

import numpy as np

from anomaly.rates.points.point import Point


class Finding(NamedTuple):
    """One point in alarm in one slot. Rate series have no sample records, and small points may have none."""

    slot: int
    point: Point
    alarms: np.ndarray  # ALARM records of this point and slot, in order of metric and kind
    sample_records: np.ndarray  # SAMPLE_RECORD of this point and slot
    usual: np.ndarray  # up to 32 SAMPLE_RECORD from before the onset, each equally typical of the point
