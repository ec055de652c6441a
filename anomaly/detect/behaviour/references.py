"""The built-in reference of each behaviour, and the buffer at which its queue's overflow is an alarm.

Ordinary hosts do next to none of these things, so one chain serves for all: its steps are quiet, or now
and then hold a burst. The buffer is the backlog that this chain builds only with the threshold's robust
probability.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from anomaly.core.structs import Struct
from anomaly.core.units import parse_duration
from anomaly.detect.plan import strictness
from anomaly.detect.settings import DetectSettings
from anomaly.ld.kernels import OverflowFigures, load_counts, overflow, workspace


class Behaviour(NamedTuple):
    name: str
    unit: str
    service: float  # a step: what may go on for ever
    burst: float  # in a busy step of the reference
    quiet_seconds: int  # after which it is over
    recurs: bool = False  # once reported, it is ordinary for that client and server from the next day on
    step: str = "min"  # of the chain

    @property
    def step_seconds(self) -> float:
        return parse_duration(f"1 {self.step}")


BEHAVIOURS = (
    Behaviour("probes of our hosts", "probes", 1, 6, 300),
    Behaviour("probes of outside hosts", "probes", 5, 20, 300),
    Behaviour("short sessions with a login service", "sessions", 0.25, 5, 300),
    Behaviour("short sessions with an unknown service", "sessions", 30, 35, 300, recurs=True),
    Behaviour("upload to a rare peer", "bytes", 1e5, 5e6, 1800, recurs=True),
    Behaviour("oversized DNS queries", "bytes", 1000, 4000, 300),
    Behaviour("regular contact with a rare peer", "regular gaps", 1, 10, 600, recurs=True, step="day"),
    Behaviour("silence of a server", "longest gaps", 0.1, 1, 180, step="day"),
)
INWARD, OUTWARD, LOGINS, SESSIONS, UPLOAD, DNS, BEACON, SILENCE = range(len(BEHAVIOURS))

# Transitions between quiet and busy steps: a burst in a hundred steps, of which one in twenty goes on.
COUNTS = np.array([[990_000.0, 9_500.0], [9_500.0, 500.0]])
_LOG_THRESHOLD = math.log(1e-6)  # at one false alert a week: a hundred queues, of 10,000 minutes each
_MU = 2.0


class QueuePlan(Struct):
    service: float  # a second
    buffer: float
    quiet_seconds: int
    recurs: bool


def log_threshold(settings: DetectSettings) -> float:
    """Traffic has heavier tails than a chain, so the exponent grows with the budget's period, not its log."""
    return _LOG_THRESHOLD * math.sqrt(strictness(settings))


def estimate(behaviour: Behaviour, backlog: float) -> OverflowFigures:
    chain = workspace(len(COUNTS))
    load_counts(chain, COUNTS, np.array([0.0, behaviour.burst]))
    return overflow(chain, float(behaviour.service), float(backlog), _MU)


@cache
def buffer_of(behaviour: Behaviour, threshold: float) -> float:
    buffer = float(behaviour.burst)
    for _ in range(3):  # the estimate's log is all but linear in the buffer
        buffer *= threshold / estimate(behaviour, buffer).log_p2
    return float(f"{buffer:.4g}")


def queue_plans(settings: DetectSettings) -> np.ndarray:
    threshold = log_threshold(settings)
    plans = [
        (b.service / b.step_seconds, buffer_of(b, threshold), b.quiet_seconds, b.recurs) for b in BEHAVIOURS
    ]
    return np.array(plans, QueuePlan.dtype)
