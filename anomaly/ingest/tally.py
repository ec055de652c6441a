"""Counts of what an input held, and of what was skipped, by cause."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from anomaly.core.units import format_time
from anomaly.ingest.records import REVERSE, Batch, Records

MAX_WARNINGS = 20


@dataclass
class Tally:
    name: str
    format: str = ""
    records: int = 0
    packets: int = 0
    bytes: int = 0
    first_ns: int | None = None
    last_ns: int | None = None
    skipped: Counter[str] = field(default_factory=Counter)  # by cause: a short fixed phrase
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # JSON values particular to the format

    def count(self, batch: Batch) -> None:
        """Called once for each batch by whoever hands it on, not by the format's reader."""
        rows = batch.rows
        if not rows.size:
            return
        self.records += rows.size
        ends = rows.start_ns
        if isinstance(rows, Records):
            self.packets += int(rows.packets.sum())
            self.bytes += int(rows.bytes.sum())
            if batch.kind == "flows":
                self.records -= int((rows.marks & REVERSE).astype(bool).sum())
                ends = rows.end_ns
        first, last = int(rows.start_ns.min()), int(ends.max())
        self.first_ns = first if self.first_ns is None else min(first, self.first_ns)
        self.last_ns = last if self.last_ns is None else max(last, self.last_ns)

    def skip(self, cause: str, count: int = 1, where: str = "") -> None:
        """Count what was left out. The first place given for a cause becomes a warning."""
        if count <= 0:
            return
        if where and cause not in self.skipped:
            self.warn(f"{where}: {cause}")
        self.skipped[cause] += int(count)

    def warn(self, message: str) -> None:
        """`message` gives the place and the cause; whoever shows it adds the input's name."""
        if len(self.warnings) < MAX_WARNINGS and message not in self.warnings:
            self.warnings.append(message)

    def as_json(self) -> dict[str, Any]:
        return {
            "input": self.name,
            "format": self.format,
            "records": self.records,
            "packets": self.packets,
            "bytes": self.bytes,
            "first": None if self.first_ns is None else format_time(self.first_ns),
            "last": None if self.last_ns is None else format_time(self.last_ns),
            "skipped": dict(self.skipped),
            "warnings": list(self.warnings),
            **self.details,
        }
