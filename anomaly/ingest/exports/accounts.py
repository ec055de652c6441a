"""Each exporter's counts, and what was lost, written into the tally."""

from collections import Counter
from typing import Any

from anomaly.core.units import SECOND_NS, format_duration
from anomaly.ingest.exports.clocks import TOLERATED_NS, Clocks, ExporterClock
from anomaly.ingest.exports.exporters import Exporter, Exporters, named_counts
from anomaly.ingest.exports.rows import PROTOCOL_NAMES
from anomaly.ingest.tally import Tally

LOST_DATAGRAMS = "datagram missing from its exporter's sequence"
LOST_RECORDS = "record missing from its exporter's sequence"
MALFORMED = "rest of a cut or malformed datagram"
SEEN_TWICE = "egress record of traffic already counted on ingress"

_SHOWN = (
    *("datagrams", "records", "lost_datagrams", "lost_records"),
    *("malformed", "undecodable", "redated", "seen_twice"),
)
_CAUSES = {"lost_datagrams": LOST_DATAGRAMS, "lost_records": LOST_RECORDS, "malformed": MALFORMED}


class Accounts:
    def __init__(self, exporters: Exporters, clocks: Clocks, tally: Tally) -> None:
        self._exporters = exporters
        self._clocks = clocks
        self._tally = tally
        self._protocols: set[str] = set()

    def publish(self) -> None:
        table = self._exporters.table
        listed = {}
        for exporter in self._exporters:
            counts = Counter(exporter.past)
            for (version, *_), row in exporter.rows.items():
                counts.update(named_counts(version, table[row]))
            if counts["datagrams"]:
                listed[exporter.name] = {name: counts[name] for name in _SHOWN} | self._facts(exporter)
                self._add_losses(exporter, counts)
        self._tally.details["exporters"] = listed
        self._tally.format = "+".join(sorted(self._protocols)) or self._tally.format

    def _facts(self, exporter: Exporter) -> dict[str, Any]:
        rows = [row for row in exporter.rows.values() if self._exporters.table["datagrams"][row]]
        protocols = {PROTOCOL_NAMES[self._exporters.sessions[row].version] for row in rows}
        self._protocols |= protocols
        serials = self._exporters.table["serial"][rows].tolist()
        clocks = [self._clocks.by_serial[serial] for serial in serials if serial in self._clocks.by_serial]
        for clock in clocks:
            self._warn_of_clock(exporter, clock)
        return {
            "protocols": sorted(protocols),
            "sampling_rates": sorted(exporter.rates_used),
            "clock_shift_seconds": max(
                (clock.shift_ns / SECOND_NS for clock in clocks), key=abs, default=0.0
            ),
        }

    def _add_losses(self, exporter: Exporter, counts: Counter[str]) -> None:
        causes = _CAUSES | ({"seen_twice": SEEN_TWICE} if exporter.treatment.deduplicate else {})
        for name, cause in causes.items():
            # Never taken back, although a datagram that was only overtaken lowers the exporter's own count.
            if (more := counts[name] - exporter.reported[name]) > 0:
                exporter.reported[name] = counts[name]
                self._tally.skip(cause, more, "" if cause == SEEN_TWICE else f"exporter {exporter.name}")
        if counts["seen_twice"] and not exporter.treatment.deduplicate:
            advice = "measure in one direction, or set deduplicate"
            self._warn(exporter, "twice", f"it reports some traffic on both ingress and egress; {advice}")
        if counts["redated"]:
            self._warn(
                exporter, "redated", "some flows end long after their export, and are dated by the export"
            )

    def _warn_of_clock(self, exporter: Exporter, clock: ExporterClock) -> None:
        lag_ns = clock.shift_ns or clock.to_arrival.steady_ns or 0
        if abs(lag_ns) > TOLERATED_NS:
            off = f"{format_duration(abs(lag_ns) / SECOND_NS)} {'behind' if lag_ns > 0 else 'ahead'}"
            outcome = "are corrected" if clock.shift_ns else "are left as they are"
            self._warn(exporter, outcome, f"its clock is {off}; its times {outcome}")

    def _warn(self, exporter: Exporter, topic: str, message: str) -> None:
        if topic not in exporter.warned:
            exporter.warned.add(topic)
            self._tally.warn(f"exporter {exporter.name}: {message}")
