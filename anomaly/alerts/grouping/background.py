"""Alarms of automatic points that opened no alert. The shared budget learns from them what is ordinary."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from anomaly.alerts.grouping.table import TIMEOUT_SLOTS
from anomaly.alerts.incidents.incident import SETTLING_SLOTS
from anomaly.alerts.incidents.signals import Signal
from anomaly.rates.points.metrics import RECORD_METRICS
from anomaly.rates.points.networks import Net


@dataclass
class Episode:
    began: int
    seen: int
    score: float
    strongest: np.ndarray  # ALARM


@dataclass
class Background:
    """A rough and cheap grouping: a prefix, its hosts and their busiest peer are one episode."""

    episodes: dict[int, Episode] = field(default_factory=dict)
    by_prefix: dict[Net, int] = field(default_factory=dict)
    begun: int = 0

    def observe(self, signal: Signal, accounted_for: Sequence[Net]) -> None:
        """`accounted_for` are the addresses of open incidents, which are noted in their own right."""
        if not signal.scope:
            return
        prefix = signal.scope.net.prefix
        if prefix not in self.by_prefix:
            if not signal.over:
                return
            ends = [signal.scope.net, *_busiest_peer(signal)]
            if any(net.overlaps(end) for net in accounted_for for end in ends):
                return
            self.by_prefix[prefix] = self._episode_with(ends[-1].prefix, signal)
        episode = self.episodes[self.by_prefix[prefix]]
        episode.seen = signal.slot
        if signal.over and (score := signal.score) > episode.score:
            episode.score, episode.strongest = score, signal.alarms.copy()

    def promote(self, net: Net, slot: int) -> None:
        """An episode that is still going on has become an incident, and must not be counted twice."""
        number = self.by_prefix.get(net.prefix)
        if number is not None and slot - self.episodes[number].seen <= 1:
            self._remove([number])

    def end_before(self, slot: int) -> list[np.ndarray]:
        """The strongest alarms of each episode that was over by this slot."""
        return self._remove(
            [n for n, episode in self.episodes.items() if slot - episode.seen > TIMEOUT_SLOTS]
        )

    def _remove(self, numbers: list[int]) -> list[np.ndarray]:
        ended = [self.episodes.pop(number).strongest for number in numbers]
        if ended:
            self.by_prefix = {
                net: number for net, number in self.by_prefix.items() if number in self.episodes
            }
        return ended

    def _episode_with(self, peer: Net, signal: Signal) -> int:
        number = self.by_prefix.get(peer)
        if number is not None and signal.slot - self.episodes[number].began <= SETTLING_SLOTS:
            return number
        self.begun += 1
        self.episodes[self.begun] = Episode(signal.slot, signal.slot, 0.0, signal.alarms.copy())
        self.by_prefix.setdefault(peer, self.begun)
        return self.begun


def _busiest_peer(signal: Signal) -> list[Net]:
    sample_records = signal.finding.sample_records
    if not len(sample_records):
        return []
    row = sample_records[sample_records[RECORD_METRICS[signal.alarms["metric"][0]]].argmax()]
    end = "src" if signal.point.direction == "to" else "dst"
    return [Net(int(row[f"{end}_high"]) << 64 | int(row[f"{end}_low"]))]
