"""A filter as SQL over the files that can answer it. Every value is bound."""

from pathlib import Path
from typing import Any

from anomaly.core.addresses import pack_network
from anomaly.core.units import SECOND_NS
from anomaly.history.database import SUM_SECONDS, literal_paths, parquet_files
from anomaly.history.folder import Segment
from anomaly.history.question import TrafficFilter
from anomaly.ingest.records import LATEST_NS

Files = dict[Segment, Path]

_ALL_BITS = (1 << 64) - 1
_SHARED = "start_time, src_high, src_low, dst_high, dst_low, port, protocol, bytes, packets, flows"


class BoundValues(dict[str, Any]):
    def name(self, value: Any, kind: str = "") -> str:
        name = f"v{len(self)}"
        self[name] = value
        return f"${name}::{kind}" if kind else f"${name}"

    def time(self, time_ns: int) -> str:
        return f"make_timestamp({self.name(time_ns // 1000, 'BIGINT')})"

    def within(self, end: str, network: str) -> str:
        """As ranges, which the reader of Parquet can test before it decodes the other columns."""
        high, low, high_mask, low_mask = pack_network(network)
        tests = []
        for half, first, mask in (("low", low, low_mask), ("high", high, high_mask)):
            least = self.name(first, "UBIGINT")
            most = least if mask == _ALL_BITS else self.name(first | ~mask & _ALL_BITS, "UBIGINT")
            tests.append(
                f"{end}_{half} " + (f"= {least}" if least == most else f"BETWEEN {least} AND {most}")
            )
        return f"({' AND '.join(tests)})"


class FlowSelection:
    """`sql` gives the flows, each with `outbound`: whether its source is the filter's address."""

    def __init__(
        self,
        flows: Files,
        sums: Files,
        wanted: TrafficFilter,
        values: BoundValues,
        step_seconds: int = SUM_SECONDS,
        *,
        whole_rows: bool = False,
    ) -> None:
        self._wanted, self._values = wanted, values
        since_ns, until_ns = wanted.since or 0, LATEST_NS + 1 if wanted.until is None else wanted.until
        detailed, coarse = [], []
        self.summed = 0  # flows of this span that lack an address or a port
        self.is_rough = False  # sums stand in for flows that are no longer kept
        for segment in flows.keys() | sums.keys():
            first_ns, last_ns = segment.first_s * SECOND_NS, (segment.last_s + 1) * SECOND_NS
            if last_ns <= since_ns or first_ns >= until_ns:
                continue
            self.summed += segment.summed
            is_inside = since_ns <= first_ns and last_ns <= until_ns
            sums_do = is_inside and wanted.port is None and not step_seconds % SUM_SECONDS and not whole_rows
            if segment in flows and not (sums_do and segment in sums):
                detailed.append(flows[segment])
                continue
            self.is_rough |= not sums_do
            if not whole_rows:
                coarse.append(sums[segment])
        step_ns = SUM_SECONDS * SECOND_NS
        parts = self._parts(detailed, "*" if whole_rows else _SHARED, since_ns, until_ns, has_ports=True)
        parts += self._parts(coarse, _SHARED, since_ns // step_ns * step_ns, until_ns, has_ports=False)
        self.sql = f"({' UNION ALL '.join(parts)})" if parts else None

    def _parts(
        self, paths: list[Path], columns: str, since_ns: int, until_ns: int, has_ports: bool
    ) -> list[str]:
        if not paths:
            return []
        wanted, values = self._wanted, self._values
        source = parquet_files(values.name(literal_paths(sorted(paths)))[1:])
        tests = [f"start_time >= {values.time(since_ns)} AND start_time < {values.time(until_ns)}"]
        tests += [values.within(end, net) for end, net in (("src", wanted.src), ("dst", wanted.dst)) if net]
        if wanted.protocol is not None:
            tests.append(f"protocol = {values.name(wanted.protocol, 'UTINYINT')}")
        if wanted.port is not None:
            port = values.name(wanted.port, "USMALLINT")
            tests.append(
                f"(port = {port}"
                + f" OR {port} IN (src_port, dst_port)" * (has_ports and wanted.port > 0)
                + ")"
            )
        ends = [net for net in (wanted.address, wanted.peer) if net]
        sides = {"true": "true"}
        if ends:
            outbound, inbound = (
                " AND ".join(map(values.within, order, ends)) for order in (("src", "dst"), ("dst", "src"))
            )
            sides = {"true": outbound, "false": f"{inbound} AND NOT ({outbound})"}
        return [
            f"SELECT {columns}, {name} AS outbound FROM {source} WHERE {' AND '.join([*tests, test])}"
            for name, test in sides.items()
        ]
