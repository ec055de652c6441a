"""A token bucket on the rows that are kept, so that a spoofed flood cannot fill the disk."""

import numpy as np

from anomaly.core.units import SECOND_NS
from anomaly.history.flows import PACKET_SECONDS, FlowKey, FlowRows, join_flows, summed

_BURST_SECONDS = 60  # an exporter may send a minute's flows at once
_CROWD = 100  # rows that share a key within a step, from which they are worth giving up
# A flood on one service, a sweep, a flood on any port, a port scan. Ordinary flows are in no such crowd.
_KEYS = (FlowKey(dst=True, port=True), FlowKey(src=True, port=True), FlowKey(dst=True), FlowKey(src=True))


class RateLimit:
    """Its clock is the traffic's, so a replay keeps what a live run would."""

    def __init__(self, rows_per_second: float) -> None:
        self._rate = rows_per_second
        self._tokens = _BURST_SECONDS * rows_per_second
        self._clock_ns: int | None = None

    def apply(self, flows: FlowRows) -> tuple[FlowRows, np.ndarray]:
        """Rows with the same totals, and for each how many rows were given up for it."""
        self._refill(flows)
        allowed = int(self._tokens)
        parts: list[tuple[FlowRows, np.ndarray]] = []
        for key in _KEYS:
            if flows.size <= allowed:
                break
            sums, numbers = summed(flows, key, PACKET_SECONDS)
            sizes = np.bincount(numbers)
            largest = np.argsort(-sizes)[: np.count_nonzero(sizes >= _CROWD)]
            largest = largest[: np.searchsorted(np.cumsum(sizes[largest] - 1), flows.size - allowed) + 1]
            parts.append((sums.take(largest), sizes[largest]))
            flows, allowed = flows.take(~np.isin(numbers, largest)), max(allowed - len(largest), 0)
        if flows.size > allowed:
            order = np.argsort(-flows.bytes)
            sums, numbers = summed(flows.take(order[allowed:]), FlowKey(), PACKET_SECONDS)
            parts.append((sums, np.bincount(numbers)))
            flows = flows.take(np.sort(order[:allowed]))
        kept = join_flows([flows, *(sums for sums, _ in parts)])
        self._tokens = max(self._tokens - kept.size, 0)
        return kept, np.concatenate([np.zeros(flows.size, np.int64), *(sizes for _, sizes in parts)])

    def _refill(self, flows: FlowRows) -> None:
        ends = np.sort(flows.end_ns[:: flows.size // 1000 + 1])
        stray = len(ends) // 100  # a few wrong times must not buy room
        first_ns, last_ns = int(ends[stray]), int(ends[-1 - stray])
        if self._clock_ns is None or last_ns < self._clock_ns - _BURST_SECONDS * SECOND_NS:  # another input
            self._clock_ns = first_ns
        seconds = max(last_ns - self._clock_ns, 0) / SECOND_NS
        self._tokens = min(self._tokens, _BURST_SECONDS * self._rate) + seconds * self._rate
        self._clock_ns = max(last_ns, self._clock_ns)
