"""Which records belong to a named point or an exclusion."""

import numpy as np

from anomaly.core.addresses import exporter_id, pack_address, pack_network
from anomaly.ingest.records import Records
from anomaly.rates.points.point import Point, Role
from anomaly.rates.settings import Selector
from anomaly.rates.sums.cells import digest


def named_point(name: str, selector: Selector | None = None) -> Point:
    """The key covers the selector, so a point whose meaning changes does not inherit the old reference."""
    meaning = (
        selector.model_dump_json(include=set(Selector.model_fields), exclude_defaults=True)
        if selector
        else ""
    )
    return Point(Role.NAMED, *digest(name + meaning), label=name)


class Matcher:
    def __init__(self, selector: Selector) -> None:
        self._selector = selector
        self._networks = [np.array(pack_network(cidr), np.uint64) for cidr in selector.cidr]
        exporters = [exporter_id(*pack_address(address)) for address in selector.exporter]
        self._choices = {
            "protocol": np.array(selector.protocol),
            "vlan": np.array(selector.vlan),
            "interface": np.array(selector.interface),
            "exporter": np.array(exporters, np.uint64),
        }

    def __call__(self, records: Records) -> np.ndarray:
        matches = np.zeros(records.size, bool)
        if self._selector.direction != "from":
            matches |= self._end_matches(records.dst_high, records.dst_low, records.dst_port)
        if self._selector.direction != "to":
            matches |= self._end_matches(records.src_high, records.src_low, records.src_port)
        for column, values in self._choices.items():
            if len(values):
                matches &= np.isin(getattr(records, column), values)
        return matches

    def _end_matches(self, high: np.ndarray, low: np.ndarray, port: np.ndarray) -> np.ndarray:
        inside = np.full(len(port), not self._networks)
        for network_high, network_low, mask_high, mask_low in self._networks:
            inside |= (low & mask_low == network_low) & (high & mask_high == network_high)
        listed = np.full(len(port), not self._selector.port)
        for least, most in self._selector.port:
            listed |= (port >= least) & (port <= most)
        return inside & listed
