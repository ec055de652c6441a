"""Inputs as bytes per tick, at the finest resolution that fits in bounded memory."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Batch, Records, Samples

MOST_TICKS = 1 << 22
PACKET_TICK_NS = 1_000_000
LONGEST_SILENCE_NS = 600 * SECOND_NS  # a longer one is a gap in the data, not an idle link
LONGEST_SILENCE_TICKS = 4  # or this, if the records' own step is coarse


class TrafficTrace(NamedTuple):
    point: str
    kind: str  # of the batches
    amounts: np.ndarray  # bytes in each tick, with the gaps left out
    tick_seconds: float
    gap_seconds: float


def traces_of(batches: Iterable[Batch]) -> list[TrafficTrace]:
    """The total of packets or flows, or each point of a rate series, whose values are taken as bit/s."""
    ledgers: dict[str, _Ledger] = {}
    for batch in batches:
        rows = batch.rows
        if isinstance(rows, Samples):
            order = np.argsort(rows.point, kind="stable")
            for part in np.split(order, np.flatnonzero(np.diff(rows.point[order])) + 1) if rows.size else ():
                name = rows.names[rows.point[part[0]]]
                if name not in ledgers:
                    ledgers[name] = _Ledger(batch)
                ledgers[name].add_samples(rows.start_ns[part], rows.value[part])
        elif rows.size:
            if not ledgers:
                ledgers["total"] = _Ledger(batch)
            ledgers["total"].add_records(rows)
    return [ledger.trace(name) for name, ledger in ledgers.items()]


class _Entries(NamedTuple):
    tick: np.ndarray
    amount: np.ndarray  # bytes in this tick
    rate: np.ndarray  # the change in bytes per tick from the next tick on
    flows: np.ndarray  # the change in the number of flows under way; for a series, the number of samples


class _Ledger:
    """Only ticks in which something starts or ends are stored, so a wild timestamp costs one entry."""

    def __init__(self, first: Batch) -> None:
        self._kind, self._phase_ns = first.kind, first.phase_ns
        self._tick_ns = max(first.step_ns, PACKET_TICK_NS)
        if first.kind == "flows" or (first.kind == "samples" and not first.step_ns):
            self._tick_ns = max(self._tick_ns, SECOND_NS)
        self._silence_ns = max(LONGEST_SILENCE_NS, LONGEST_SILENCE_TICKS * self._tick_ns)
        self._parts: list[_Entries] = []
        self._held = 0

    def add_samples(self, start_ns: np.ndarray, bits_per_second: np.ndarray) -> None:
        ticks = (start_ns - self._phase_ns + self._tick_ns // 2) // self._tick_ns
        amounts = bits_per_second.clip(0) / 8 * (self._tick_ns / SECOND_NS)
        self._parts.append(_Entries(ticks, amounts, np.zeros(len(ticks)), np.ones(len(ticks))))

    def add_records(self, records: Records) -> None:
        """A flow is spread evenly over its duration."""
        first, into_first = np.divmod(records.start_ns - self._phase_ns, self._tick_ns)
        last, into_last = np.divmod(records.end_ns - self._phase_ns, self._tick_ns)
        long, amounts = last > first, records.bytes.astype(float)
        rate = amounts[long] * self._tick_ns / (records.end_ns - records.start_ns)[long]
        amounts[long] = rate * (1 - into_first[long] / self._tick_ns)
        rates = np.zeros(records.size)
        rates[long] = rate
        starts = _Entries(first, amounts, rates, long.astype(float))
        ends = _Entries(last[long], rate * (into_last[long] / self._tick_ns - 1), -rate, -np.ones(len(rate)))
        self._parts.append(_merged([starts, ends]))
        self._held += len(self._parts[-1].tick)
        if self._held > MOST_TICKS:
            self._compact()
            while self._held > MOST_TICKS // 2:
                self._coarsen()

    def trace(self, point: str) -> TrafficTrace:
        self._compact()
        if self._kind == "samples":
            entries = self._parts[0]
            missing = int(entries.tick[-1] - entries.tick[0]) + 1 - len(entries.tick)
            return self._trace(point, entries.amount / entries.flows, missing)
        while (strides := self._strides()).sum() > MOST_TICKS:
            self._coarsen()
        entries, places = self._parts[0], np.concatenate([[0], strides.cumsum()])
        under_way = np.where(entries.flows.cumsum() > 0, entries.rate.cumsum(), 0.0)
        amounts = np.concatenate([[0.0], np.repeat(under_way[:-1], strides)])
        amounts[places] += entries.amount
        return self._trace(point, amounts.clip(0), int(entries.tick[-1] - entries.tick[0] - places[-1]))

    def _trace(self, point: str, amounts: np.ndarray, missing_ticks: int) -> TrafficTrace:
        seconds = self._tick_ns / SECOND_NS
        return TrafficTrace(point, self._kind, amounts, seconds, missing_ticks * seconds)

    def _strides(self) -> np.ndarray:
        """Ticks from each entry to the next, with a gap cut down to one."""
        entries = self._parts[0]
        strides = np.diff(entries.tick)
        return np.where(
            (strides * self._tick_ns > self._silence_ns) & (entries.flows.cumsum()[:-1] == 0), 1, strides
        )

    def _compact(self) -> None:
        self._parts = [_merged(self._parts)]
        self._held = len(self._parts[0].tick)

    def _coarsen(self, factor: int = 10) -> None:
        entries = self._parts[0]
        tick, into = np.divmod(entries.tick, factor)
        amount = entries.amount + entries.rate * (factor - 1 - into)
        self._parts = [_Entries(tick, amount, entries.rate * factor, entries.flows)]
        self._tick_ns *= factor
        self._compact()


def _merged(parts: list[_Entries]) -> _Entries:
    tick, *columns = map(np.concatenate, zip(*parts, strict=True))
    ticks, which = np.unique(tick, return_inverse=True)
    return _Entries(ticks, *(np.bincount(which, column, len(ticks)) for column in columns))
