"""How long a stream's flows are in coming, and so how long its slots must wait."""

import numpy as np

from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Batch, Records
from anomaly.rates.time.clock import NEVER
from anomaly.rates.time.timing import FLOW_LATENESS_NS

_BIN_NS, _BINS = 30 * SECOND_NS, 60  # anything later is old data, not a slow exporter
_LEFT_LATE, _LEAST_LATE = 0.01, 20  # a share of the records, and a count
_HALF_LIFE_NS = 1800 * SECOND_NS


class FlowDelays:
    """From each flow's end to the stream's time when it came."""

    def __init__(self) -> None:
        self._counts = np.zeros(_BINS)
        self._halved_ns = NEVER
        self._halvings = 0

    def add(self, batch: Batch, reached_ns: int) -> None:
        if batch.kind != "flows" or not isinstance(rows := batch.rows, Records) or not rows.size:
            return
        seen_ns = np.maximum.accumulate(np.maximum(rows.start_ns, reached_ns))
        bins = np.clip((seen_ns - rows.end_ns) // _BIN_NS, 0, _BINS)
        self._counts += np.bincount(bins, minlength=_BINS + 1)[:_BINS]
        if seen_ns[-1] - self._halved_ns > _HALF_LIFE_NS:
            self._counts /= 2 if self._halvings else 1
            self._halved_ns, self._halvings = int(seen_ns[-1]), self._halvings + 1

    def lateness_ns(self, present_ns: int, of_format_ns: int = 0) -> int:
        """It rises at once, and falls only when half would have done for an hour."""
        later = np.cumsum(self._counts[::-1])[::-1]
        delay_ns = max(int((later > max(_LEFT_LATE * later[0], _LEAST_LATE)).sum()) * _BIN_NS, of_format_ns)
        needed_ns = FLOW_LATENESS_NS + delay_ns * (delay_ns > FLOW_LATENESS_NS)
        is_settled = self._halvings > 2 and 2 * needed_ns < present_ns
        return needed_ns if delay_ns > present_ns or is_settled else present_ns
