"""What a log's earlier rows tell about its later ones. A file has one memory, and so has a partition."""

import numpy as np

from anomaly.core.protocols import SYN
from anomaly.core.units import SECOND_NS
from anomaly.ingest.continuations import Continuations
from anomaly.ingest.logs.directions import MAX_COUNT
from anomaly.ingest.records import Records, blank_records, join_records

_MOST_EXPORTERS = 4096
_MOST_HELD = 1 << 19
_PURGE_GRID_NS = 10 * SECOND_NS  # a purge is stamped a moment after the end of what it holds


class UnstatedRates:
    """A sampled exporter's rate reads 0 until its collector hears it again. The last that it stated holds."""

    def __init__(self) -> None:
        self.scaled = 0  # records
        self._rates: dict[int, int] = {}
        self._held: list[Records] = []

    def scale(self, records: Records, has_field: np.ndarray | bool = True) -> None:
        if not (self._rates or records.sampling.any()):
            return
        for exporter in np.unique(records.exporter)[:_MOST_EXPORTERS].tolist():
            rows = np.flatnonzero((records.exporter == exporter) & has_field)
            if not len(rows):
                continue
            stated = np.append(self._rates.get(exporter, 0), records.sampling[rows]).astype(np.int64)
            rates = stated[np.maximum.accumulate(np.arange(len(stated)) * (stated > 0))][1:]
            if rates[-1] and (exporter in self._rates or len(self._rates) < _MOST_EXPORTERS):
                self._rates[exporter] = int(rates[-1])
            unstated = (stated[1:] == 0) & (rates > 1)
            self._multiply(records, rows[unstated], rates[unstated])

    def with_held(self, records: Records) -> Records:
        """For files, which are sorted later: records wait until their exporter has first stated a rate."""
        self.scale(records)
        unknown = records.sampling == 0
        self._held += [records.take(unknown)] * bool(unknown.any())
        is_full = sum(each.size for each in self._held) > _MOST_HELD
        known = records.take(~unknown) if unknown.any() else records
        return join_records([known, self.release()]) if is_full else known

    def release(self) -> Records:
        held, self._held = join_records(self._held) if self._held else blank_records(0), []
        self.scale(held)
        return held

    def _multiply(self, records: Records, rows: np.ndarray, rates: np.ndarray) -> None:
        self.scaled += len(rows)
        records.sampling[rows] = rates
        for counts in (records.bytes, records.packets):
            counts[rows] = np.minimum(counts[rows], MAX_COUNT // rates) * rates
        for counts in (records.flows, records.syns):
            opened = counts[rows] * np.where(records.tcp_flags[rows] & SYN, rates, 1)
            counts[rows] = np.minimum(opened, np.iinfo(counts.dtype).max)


class LogMemory:
    def __init__(self) -> None:
        self.continuations = Continuations()
        self.rates = UnstatedRates()
        self.is_suricata = False
        self.has_flow_events = False  # Suricata's netflow events then repeat those
        self._bin_ns = 0
        self._purges_ns = np.zeros(2, np.int64)  # the last two

    @property
    def usual_delay_ns(self) -> int:
        """Suricata writes an established flow ten minutes after its last packet."""
        return 600 * SECOND_NS * self.is_suricata

    def since_last_purge(self, bins_ns: np.ndarray, purges_ns: np.ndarray) -> np.ndarray:
        """pmacct writes a long bin at every purge, each time with what has come since the one before."""
        latest = np.maximum.accumulate(np.append(self._purges_ns, purges_ns))
        purges = np.unique(np.append(0, latest))
        before = purges[np.maximum(np.searchsorted(purges, latest[2:]) - 1, 0)]
        newest = np.maximum.accumulate(np.append(self._bin_ns, bins_ns))[1:]
        self._purges_ns, self._bin_ns = np.append(0, purges)[-2:], int(newest.max(initial=self._bin_ns))
        passed = np.maximum(before - bins_ns, 0) // _PURGE_GRID_NS * _PURGE_GRID_NS
        return bins_ns + passed * ((bins_ns == newest) & (purges_ns == latest[2:]))
