"""An incident's packets. Paths come only from the store's record of the replay, never from a request."""

import sqlite3
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from anomaly.alerts.message import Alert
from anomaly.console.listing import captures_of, detail
from anomaly.console.models import NotFound, Packet
from anomaly.core.errors import AnomalyError
from anomaly.core.units import format_time, parse_time


class CapturedAlert(NamedTuple):
    alert: Alert
    captures: list[Path]

    @classmethod
    def find(cls, sql: sqlite3.Connection, alert_id: str) -> "CapturedAlert":
        alert, captures = detail(sql, alert_id)["alert"], [*map(Path, captures_of(sql, alert_id))]
        if not captures:
            raise NotFound("this alert does not come from a replayed capture file, so it has no packets")
        for path in captures:
            # The replay recorded a resolved path, so a link there now leads to some other file.
            if not path.is_file() or path.resolve() != path:
                raise NotFound(f"{path}: the capture that was replayed is no longer there")
        return cls(alert, captures)

    def samples(self) -> list[Packet]:
        from anomaly.ingest.capture.extract import describe_packets

        return [
            Packet(
                time=format_time(each.time_ns),
                bytes=each.wire_length,
                summary=each.summary,
                layers=each.layers,
            )
            for each in self._read(describe_packets)
        ]

    def pcapng(self) -> Iterator[bytes]:
        from anomaly.ingest.capture.extract import extract_pcapng

        return self._read(extract_pcapng)

    def _read(self, reader: Any) -> Any:
        """The readers load numba, which the console otherwise does without."""
        from anomaly.alerts.evidence.selection import selects

        alert = self.alert
        span = parse_time(alert["start"]), parse_time(alert["end"] or alert["updated_at"])
        try:
            return reader(self.captures, *span, partial(selects, alert))
        except OSError as error:
            raise AnomalyError(f"{error.filename}: cannot read the capture: {error.strerror}") from error
