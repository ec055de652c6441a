"""A metric's values through an incident, downsampled so that memory is bounded."""

import math
from dataclasses import dataclass

import numpy as np

from anomaly.detect.alarms.record import DROP, RECENT_SLOTS

MAX_STEPS = 192
OBSERVED, EXPECTED, LOW, HIGH, SCORE = range(5)


@dataclass
class Trace:
    """A step covers `stride` slots, and holds the figures of the one that strayed furthest."""

    first: int
    last: int
    stride: int
    sign: int  # of the deviations that matter
    steps: np.ndarray  # float64[MAX_STEPS, 5]; NaN where there is no figure

    @classmethod
    def before(cls, alarm: np.void) -> "Trace":
        """An empty trace that begins with the first slot that the alarm remembers."""
        known = np.flatnonzero(np.isfinite(alarm["recent_observed"]))
        first = int(alarm["slot"]) - (RECENT_SLOTS - 1 - int(known[0]) if len(known) else 0)
        return cls(first, first - 1, 1, -1 if alarm["kind"] == DROP else 1, np.full((MAX_STEPS, 5), np.nan))

    @property
    def filled(self) -> np.ndarray:
        return self.steps[: (self.last - self.first) // self.stride + 1]

    def extend(self, alarm: np.void) -> None:
        slot = int(alarm["slot"])
        while slot - self.first >= MAX_STEPS * self.stride:
            self._halve()
        new = min(slot - self.last, RECENT_SLOTS)
        if new <= 0:
            return
        observed, expected = (
            alarm["recent_observed"][-new:].tolist(),
            alarm["recent_expected"][-new:].tolist(),
        )
        for age, rate, due in zip(reversed(range(new)), observed, expected, strict=True):
            step = (slot - age - self.first) // self.stride
            held = self.steps.item(step, OBSERVED) - self.steps.item(step, EXPECTED)
            if math.isnan(held) or self.sign * (rate - due - held) > 0:
                shift = due - expected[-1]  # earlier slots get a band of the same width
                low, high = max(float(alarm["low"]) + shift, 0), float(alarm["high"]) + shift
                self.steps[step] = rate, due, low, high, math.nan if age else alarm["score"]
        self.last = slot

    def _halve(self) -> None:
        pairs = self.steps.reshape(-1, 2, 5)
        deviations = np.nan_to_num(self.sign * (pairs[..., OBSERVED] - pairs[..., EXPECTED]), nan=-np.inf)
        kept = pairs[np.arange(len(pairs)), deviations.argmax(axis=1)]
        self.steps = np.concatenate([kept, np.full_like(kept, np.nan)])
        self.stride *= 2
