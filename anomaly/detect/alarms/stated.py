"""Alarms against a rate stated, not learned: a built-in reference, a fixed limit, or a frozen band."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from anomaly.detect.alarms.record import ALARM, DROP, HOLDING, OVER, RECENT_SLOTS, RECOVERED, SURGE
from anomaly.detect.plan import POISSON_ERROR
from anomaly.rates.points.metrics import COUNTED

_HIGHEST_SCORE = 1e6
Key = TypeVar("Key", bound=Hashable)


class Bound(NamedTuple):
    metric: int
    expected: float
    limit: float
    kind: int = SURGE

    def is_passed_by(self, rate: float) -> bool:
        return rate < self.limit if self.kind == DROP else rate > self.limit


@dataclass
class StatedEpisode:
    onset: int
    last_over: int
    recent: np.ndarray  # [RECENT_SLOTS, metric]
    bounds: list[Bound]  # those that it has passed


def stated_alarm(slot: int, onset: int, bound: Bound, recent: np.ndarray, slot_seconds: float) -> np.ndarray:
    """ALARM[1]. `recent` are the metric's latest rates, ending with this slot's."""
    alarm, rate = np.zeros(1, ALARM), float(recent[-1])
    alarm["slot"], alarm["onset"], alarm["metric"], alarm["kind"] = slot, onset, bound.metric, bound.kind
    alarm["window"], alarm["observed"], alarm["expected"] = 1, rate, bound.expected
    alarm["recent_observed"], alarm["recent_expected"] = np.nan, bound.expected
    alarm["recent_observed"][0, -len(recent) :] = recent
    alarm["low"], alarm["high"] = (bound.limit, np.inf) if bound.kind == DROP else (0, bound.limit)
    if bound.expected == bound.limit:
        most, least = (bound.limit, rate) if bound.kind == DROP else (rate, bound.limit)
        alarm["score"] = min(most / least, _HIGHEST_SCORE) if least > 0 else _HIGHEST_SCORE * (most > 0)
        return alarm
    unit = POISSON_ERROR * math.sqrt(COUNTED[bound.metric].per_packet / slot_seconds)
    deviation, limit = ((math.sqrt(each) - math.sqrt(bound.expected)) / unit for each in (rate, bound.limit))
    alarm["deviations"][0, 0], alarm["limit"], alarm["score"] = deviation, limit, max(deviation / limit, 0)
    return alarm


class StatedEpisodes(Generic[Key]):
    """The life of such alarms. Those that are on must be given every slot."""

    def __init__(self, origin: int, slot_seconds: float, hold: int) -> None:
        self.on: dict[Key, StatedEpisode] = {}
        self._origin, self._slot_seconds, self._hold = origin, slot_seconds, hold

    def step(self, key: Key, slot: int, rates: np.ndarray, passed: list[Bound]) -> np.ndarray:
        if key not in self.on:
            self.on[key] = StatedEpisode(slot, slot, np.full((RECENT_SLOTS, len(rates)), np.nan), [])
        episode = self.on[key]
        episode.recent = np.vstack([episode.recent[1:], rates])
        episode.bounds = sorted({*episode.bounds, *passed})
        episode.last_over = slot if passed else episode.last_over
        is_over = slot - episode.last_over >= self._hold
        alarms = np.concatenate(
            [
                stated_alarm(slot, episode.onset, bound, episode.recent[:, bound.metric], self._slot_seconds)
                for bound in episode.bounds
            ]
        )
        alarms["phase"] = [
            OVER if bound in passed else RECOVERED if is_over else HOLDING for bound in episode.bounds
        ]
        alarms["origin"] = self._origin
        if is_over:
            del self.on[key]
        return alarms

    def snapshot(self) -> list:
        return [[key, each.onset, each.last_over, each.recent, each.bounds] for key, each in self.on.items()]

    def restore(self, saved: list) -> None:
        """Keys are tuples of plain values."""
        for key, onset, last_over, recent, bounds in saved:
            recent = np.pad(recent, [(0, 0), (0, len(COUNTED) - recent.shape[1])])
            self.on[tuple(key)] = StatedEpisode(onset, last_over, recent, [Bound(*each) for each in bounds])  # type: ignore[index]
