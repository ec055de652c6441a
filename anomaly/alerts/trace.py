"""A metric's course through an incident, in bounded memory however long that lasts."""

from dataclasses import dataclass

import numpy as np

from anomaly.detect.alarm import DROP, RECENT_SLOTS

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
        for age in reversed(range(min(slot - self.last, RECENT_SLOTS))):
            observed, expected = (
                float(alarm[name][-1 - age]) for name in ("recent_observed", "recent_expected")
            )
            shift = expected - float(
                alarm["recent_expected"][-1]
            )  # earlier slots get a band of the same width
            band = (
                max(float(alarm["low"]) + shift, 0),
                float(alarm["high"]) + shift,
                np.nan if age else alarm["score"],
            )
            step = self.steps[(slot - age - self.first) // self.stride]
            held = float(step[OBSERVED]) - float(step[EXPECTED])
            if held != held or self.sign * (observed - expected - held) > 0:
                step[:] = observed, expected, *band
        self.last = max(self.last, slot)

    def _halve(self) -> None:
        pairs = self.steps.reshape(-1, 2, 5)
        strayed = np.nan_to_num(self.sign * (pairs[..., OBSERVED] - pairs[..., EXPECTED]), nan=-np.inf)
        kept = pairs[np.arange(len(pairs)), strayed.argmax(axis=1)]
        self.steps = np.concatenate([kept, np.full_like(kept, np.nan)])
        self.stride *= 2
