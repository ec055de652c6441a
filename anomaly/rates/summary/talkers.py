"""The busiest hosts of a whole run, in fixed memory."""

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.core.state import State, conform
from anomaly.rates.points.metrics import BYTES, FLOWS, PACKETS
from anomaly.rates.points.point import Role
from anomaly.rates.sums import cells as c
from anomaly.rates.sums.cells import ABSENT, CELL, ROLE_MASK, CellTable

CAPACITY = 1 << 14


class Talkers:
    """Exact up to 8,192 hosts and directions. Beyond that the lightest are forgotten, so sums may be low."""

    def __init__(self) -> None:
        self._table = c.new_table(np.zeros(0, CELL), CAPACITY)

    def add(self, cells: np.ndarray, notable: np.ndarray) -> None:
        """Half the table is kept for notable cells, so that spoofed sources cannot keep it turning over."""
        done = 0
        while (done := _add(self._table, cells, notable, done)) < len(cells):
            hosts = c.filled(self._table)
            weights = hosts["sums"][:, [BYTES, PACKETS, FLOWS]].sum(axis=1)  # an input may lack any of them
            heaviest = np.argpartition(-weights, CAPACITY // 2)[: CAPACITY // 2]
            self._table = c.new_table(c.take(hosts, heaviest), CAPACITY)

    def top(self, role: Role, count: int) -> np.ndarray:
        hosts = c.filled(self._table)
        return _heaviest_first(c.take(hosts, hosts["tag"] == role))[:count]

    def snapshot(self) -> State:
        return {"hosts": c.filled(self._table).copy()}

    def restore(self, state: State) -> None:
        self._table = c.new_table(conform(state["hosts"], c.CELL), CAPACITY)


def _heaviest_first(hosts: np.ndarray) -> np.ndarray:
    return c.take(hosts, np.lexsort([-hosts["sums"][:, metric] for metric in (FLOWS, PACKETS, BYTES)]))


@kernel
def _add(table: CellTable, cells: np.ndarray, notable: np.ndarray, resume: int) -> int:
    for k in range(resume, len(cells)):
        role = cells[k].tag & ROLE_MASK
        if not c.TO_HOST <= role <= c.FROM_HOST:
            continue
        place = c.probe(table, role, cells[k].high, cells[k].low)
        if table.index_[place] == ABSENT:
            if table.used[0] >= CAPACITY // 2 and not notable[k]:
                continue
            if table.used[0] == CAPACITY:
                return k
            c.put(table, place, table.used[0], role, cells[k].high, cells[k].low)
        c.add_cell(table.cells[table.index_[place]], cells[k])
    return len(cells)
