"""A point's alarms in one slot, with its sample records: the input of the alert stage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anomaly.detect.behaviour.monitor import NO_ACTIVITIES, NO_SENDERS
from anomaly.rates.points.point import Point


class Finding(NamedTuple):
    """One point in alarm in one slot. Rate series have no sample records, and small points may have none."""

    slot: int
    point: Point
    alarms: np.ndarray  # ALARM records of this point and slot, in order of metric and kind
    sample_records: np.ndarray  # SAMPLE_RECORD of this point and slot
    usual: np.ndarray  # up to 32 SAMPLE_RECORD from before the onset, each equally typical of the point
    limit: str = ""  # the name of the fixed limit that was passed, if it is one


class EarlyFinding(NamedTuple):
    """In a slot that is still open."""

    after: int  # the last slot that was judged before it
    time_ns: int
    finding: Finding


class SideFindings(NamedTuple):
    """What the second stage tells besides the findings of closed slots."""

    early: Sequence[EarlyFinding] = ()
    activities: np.ndarray = NO_ACTIVITIES
    senders: np.ndarray = NO_SENDERS
    inside: Sequence[tuple[int, list[str]]] = ()  # our networks, from a slot on
