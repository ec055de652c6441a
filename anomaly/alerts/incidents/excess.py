"""The traffic that an alarm is about: what is there now, less what is usually there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from anomaly.rates.points.metrics import COUNTED, RECORD_METRICS
from anomaly.rates.points.networks import ENDS, End, Net, as_table, at_either_end, at_end
from anomaly.rates.samples.records import SAMPLE_RECORD

METRICS = len(RECORD_METRICS)
MAX_ROWS = 1024

# Rough packets per unit of each metric, so that alarms in different metrics can be compared.
PACKETS_PER_UNIT = tuple(1 / metric.per_packet for metric in COUNTED)

_MOST_PARTIES = 16
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
_SLASH_24 = np.uint64(0xFFFF_FFFF_FFFF_FF00)
_RAW = np.dtype((np.void, SAMPLE_RECORD.itemsize))


class Top(NamedTuple):
    """The values of some key, by falling share."""

    rows: np.ndarray  # a row that has the value
    shares: np.ndarray
    counts: np.ndarray  # of rows on the side of the excess


@dataclass
class Excess:
    """Sample records with signed weights, so that the sum over any class of traffic is that class's excess.

    Present traffic sums to the observed rate and usual traffic to minus the expected one; for a drop the
    signs are swapped. The column of a metric that is not in alarm is zero.
    """

    rows: np.ndarray  # SAMPLE_RECORD[n]
    weights: np.ndarray  # float64[n, METRICS]

    @classmethod
    def none(cls) -> "Excess":
        return cls(np.zeros(0, SAMPLE_RECORD), np.zeros((0, METRICS)))

    @classmethod
    def between(cls, more: np.ndarray, less: np.ndarray, high: np.ndarray, low: np.ndarray) -> "Excess":
        """Traffic like `more` at the rates `high`, less traffic like `less` at the rates `low`."""
        added, taken = _mix(more), _mix(less)
        known = added.any(axis=0) & (high > low)
        weights = np.concatenate([added * high, taken * -low]) * known
        return cls(_join(more, less), weights)

    @property
    def totals(self) -> np.ndarray:
        return self.weights.sum(axis=0)

    @property
    def metrics(self) -> list[int]:
        """Those in which there is an excess."""
        return np.flatnonzero(self.totals > 0).tolist()

    @property
    def main_metric(self) -> int:
        """The one that stands for the most traffic."""
        return int((self.totals * PACKETS_PER_UNIT).argmax())

    @cached_property
    def parties(self) -> dict[Net, float]:
        """The leading hosts and prefixes, each with its share at the end where that is larger."""
        parties: dict[Net, float] = {}
        for end, prefixes in product(ENDS, (False, True)):
            top = self.top_addresses(end, self.main_metric, prefixes=prefixes)
            for row, share in zip(top.rows[:_MOST_PARTIES], top.shares.tolist(), strict=False):
                net = self.host(end, row).prefix if prefixes else self.host(end, row)
                parties[net] = max(share, parties.get(net, 0.0))
        return parties

    def parts(self, metric: int) -> np.ndarray:
        """Each row's signed part of the whole."""
        column = self.weights[:, metric]
        total = column.sum()
        return column / total if total > 0 else np.zeros(len(column))

    def share(self, chosen: np.ndarray, metric: int) -> float:
        return min(max(float(self.parts(metric)[chosen].sum()), 0.0), 1.0)

    def involving(self, nets: Sequence[Net], metric: int) -> float:
        return self.share(np.any(at_either_end(self.rows, as_table(nets)), axis=1), metric)

    def only(self, chosen: np.ndarray) -> "Excess":
        return Excess(self.rows.view(_RAW)[chosen].view(SAMPLE_RECORD), self.weights[chosen])

    def at(self, end: End, net: Net) -> "Excess":
        return self.only(at_end(self.rows, end, as_table([net]))[:, 0])

    def top(self, keys: np.ndarray, metric: int, among: np.ndarray | None = None) -> Top:
        parts = self.parts(metric)
        rows = np.flatnonzero(parts if among is None else parts * among)
        _, first, group = np.unique(keys[rows], return_index=True, return_inverse=True)
        shares, counts = np.bincount(group, parts[rows]), np.bincount(group, parts[rows] > 0)
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > 0)]
        return Top(rows[first[order]], np.minimum(shares[order], 1.0), counts[order])

    def top_addresses(self, end: End, metric: int, *, prefixes: bool = False) -> Top:
        high, low = self.rows[f"{end}_high"], self.rows[f"{end}_low"]
        known = (high | low) != 0
        if prefixes:
            low = (low & _SLASH_24) * (high == 0)
        return self.top(high * _SCRAMBLE ^ low, metric, known)

    def host(self, end: End, row: int) -> Net:
        return Net(int(self.rows[f"{end}_high"][row]) << 64 | int(self.rows[f"{end}_low"][row]))

    def dominant(self, end: End, metric: int, least: float, *, prefixes: bool = False) -> Net | None:
        """The host or prefix at this end that has at least this share, if any."""
        top = self.top_addresses(end, metric, prefixes=prefixes)
        if not len(top.rows) or top.shares[0] < least:
            return None
        host = self.host(end, top.rows[0])
        return host.prefix if prefixes else host

    def followed_by(self, later: "Excess", fading: float = 1.0) -> "Excess":
        both = Excess(_join(self.rows, later.rows), np.concatenate([self.weights * fading, later.weights]))
        return both._thinned(MAX_ROWS * 3 // 4) if len(both.rows) > MAX_ROWS else both

    def _thinned(self, size: int) -> "Excess":
        """Systematic sampling in proportion to weight: sums stay unbiased, and no dice are thrown."""
        magnitudes = np.abs(self.weights)
        importance = (magnitudes / np.maximum(magnitudes.sum(axis=0), 1e-300)).sum(axis=1)
        chances = np.minimum(importance * size / max(importance.sum(), 1e-300), 1.0)
        kept = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0.0) > 0
        thinned = self.only(kept)
        thinned.weights /= chances[kept, None]
        return thinned


def _mix(sample_records: np.ndarray) -> np.ndarray:
    """Each sample record's part of each metric."""
    counts = np.empty((len(sample_records), METRICS))
    for column, name in enumerate(RECORD_METRICS):
        counts[:, column] = sample_records[name]
    return counts / np.maximum(counts.sum(axis=0), 1e-300)


def _join(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """As raw bytes, since numpy would compare the types and copy field by field."""
    return np.concatenate([first.view(_RAW), second.view(_RAW)]).view(SAMPLE_RECORD)
