"""The traffic that fixed limits count, as cells of the role LIMIT.

A cell's `limit` is the key of its limit and direction. Its address, if it has one, is in `high` and
`low`, with that key folded into `high`.
"""

from typing import NamedTuple

import numpy as np

from anomaly.ingest.records import Records
from anomaly.rates.points.networks import Net, as_table
from anomaly.rates.points.point import Role
from anomaly.rates.points.selection import Matcher
from anomaly.rates.settings import Limit
from anomaly.rates.sums.cells import LIMIT, ROLE_MASK, digest, take
from anomaly.rates.sums.open_slots import END_OF_TIME, OpenSlots
from anomaly.rates.sums.shares import Extents
from anomaly.rates.sums.slots import Slots
from anomaly.rates.time.grid import Grid

_ROLES = {"host": (Role.TO_HOST, Role.FROM_HOST), "prefix": (Role.TO_PREFIX, Role.FROM_PREFIX)}


class LimitSide(NamedTuple):
    """A limit on each host or prefix holds for either direction by itself."""

    limit: Limit
    role: Role
    key: int


def sides_of(limits: tuple[Limit, ...]) -> list[LimitSide]:
    sides = {}
    for limit in limits:
        for role, direction in (
            zip(_ROLES[limit.each], ("to", "from"), strict=True) if limit.each else [(Role.TOTAL, "both")]
        ):
            if not limit.each or limit.direction in (direction, "both"):
                own = limit.model_copy(update={"direction": direction}) if limit.each else limit
                key = digest(own.model_dump_json(exclude_defaults=True))[0] >> 32
                sides[key] = LimitSide(own, role, key)
    return list(sides.values())


class LimitCounter:
    def __init__(self, side: LimitSide, inside: np.ndarray) -> None:
        self._side, self._matches = side, Matcher(side.limit)
        self._scratch = OpenSlots(
            as_table([Net.parse(net) for net in side.limit.cidr]) if side.limit.cidr else inside
        )

    def count(self, records: Records, extents: Extents, grid: Grid, quota: int) -> Slots:
        limit, role, key = self._side
        self._scratch.book(
            records, extents.take(self._matches(records)[extents.rows]), grid, quota if limit.each else 0
        )
        cells, candidates = self._scratch.close(END_OF_TIME, prefixes=False)
        held = cells["tag"] & ROLE_MASK
        wanted = held == role
        if limit.each == "prefix":  # absorbing adds up the hosts of one prefix
            wanted |= held == role - (Role.TO_PREFIX - Role.TO_HOST)
            cells["low"] = np.where(cells["high"] == 0, cells["low"] & ~np.uint64(0xFF), np.uint64(0))
        cells, candidates = take(cells, wanted), take(candidates, wanted[candidates["cell"]])
        candidates["cell"] = (wanted.cumsum() - 1)[candidates["cell"]]
        cells["tag"], cells["limit"] = cells["tag"] & ~ROLE_MASK | LIMIT, key
        cells["high"] ^= np.uint64(key)
        return Slots(cells, candidates)
