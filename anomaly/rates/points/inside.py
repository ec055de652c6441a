"""Which addresses are ours: as the profile says, or else private ranges and what the traffic shows.

Our networks are at one end of nearly every conversation, and each of their prefixes talks to more of
the other side's than the reverse. A popular service is at one end of many too, but those are then
accounted for.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.state import State
from anomaly.rates.points.networks import ENDS, IPV4_OFFSET, Net, as_table, at_either_end
from anomaly.rates.sums.cells import ROLE_MASK, TO_HOST

PRIVATE_NETWORKS = ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "fc00::/7")
_NOT_HOSTS = ("::/128", "0.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "fe80::/10", "ff00::/8")
NOT_HOSTS = as_table([Net.parse(network) for network in _NOT_HOSTS])
_SETTLING_SLOTS = 64  # in which each guess replaces the last; later ones only add
_REVIEW_SLOTS, _REVIEWED_SLOTS = 1024, 256  # both are whole blocks
_MOST_RECORDS = 2048
_LEAST_PAIRS = 4
_LEAST_SHARE = 0.03
_MOST_INFERRED = 64
_MOST_FOREIGN = 0.3  # of conversations with neither end inside; beyond that it is a transit link
_NO_PAIRS = np.zeros((0, 4), np.uint64)


class InsideNetworks:
    def __init__(self, stated: Sequence[str] | None) -> None:
        self.inferred: list[Net] = []
        self.is_stated = stated is not None
        self.watches_all = not self.is_stated  # no side stands out, so every address may become a point
        self._given = [Net.parse(network) for network in (PRIVATE_NETWORKS if stated is None else stated)]
        self._pairs, self._records = _NO_PAIRS, 0
        self.table = as_table(self._given)

    @property
    def networks(self) -> list[Net]:
        return self._given + self.inferred

    def is_due(self, slots_seen: int) -> bool:
        """Whether `review` comes before the next slot. Such slots begin a block."""
        early = slots_seen <= _SETTLING_SLOTS and slots_seen & (slots_seen - 1) == 0
        return not self.is_stated and (early or slots_seen % _REVIEW_SLOTS == 0)

    def wants_records(self, slots_seen: int) -> bool:
        return not self.is_stated and (
            slots_seen < _SETTLING_SLOTS or slots_seen % _REVIEW_SLOTS >= _REVIEW_SLOTS - _REVIEWED_SLOTS
        )

    def note(self, sample_records: np.ndarray) -> None:
        """Of the total, in an order that does not depend on their arrival."""
        rows = sample_records[: max(_MOST_RECORDS - self._records, 0)]
        self._records += len(rows)
        rows = rows[~at_either_end(rows, NOT_HOSTS).any(axis=1)]
        halves = np.column_stack([rows[f"{end}_{half}"] for end in ENDS for half in ("high", "low")])
        self._pairs = np.concatenate([self._pairs, halves])

    def review(self, slots_seen: int) -> None:
        ends = {frozenset((Net(a << 64 | b), Net(c << 64 | d))) for a, b, c, d in self._pairs.tolist()}
        pairs = [(min(pair), max(pair)) for pair in ends]
        if slots_seen >= _SETTLING_SLOTS:
            self._pairs, self._records = _NO_PAIRS, 0
        if not pairs or (slots_seen > _SETTLING_SLOTS and len(pairs) < 2 * _LEAST_PAIRS):
            return
        kept = self.inferred if slots_seen > _SETTLING_SLOTS else []
        found, foreign = _cover(pairs, self._given + kept)
        self._set([net for net in kept if not any(new.contains(net) for new in found)] + found)
        self.watches_all = foreign > _MOST_FOREIGN * len(pairs)

    def holds(self, cells: np.ndarray) -> np.ndarray:
        """Whether each cell of a host or prefix may become a point."""
        if self.watches_all:
            return np.ones(len(cells), bool)
        held = np.empty(len(cells), bool)
        _find_inside(cells, self.table, held)
        return held

    def snapshot(self) -> State:
        inferred = [str(net) for net in self.inferred]
        return {"inferred": inferred, "all": self.watches_all, "pairs": self._pairs, "records": self._records}

    def restore(self, state: State) -> None:
        if not self.is_stated:
            self._set([Net.parse(network) for network in state["inferred"]])
            self.watches_all, self._pairs, self._records = state["all"], state["pairs"], state["records"]

    def _set(self, inferred: list[Net]) -> None:
        self.inferred = sorted(inferred[:_MOST_INFERRED])
        self.table = as_table(self.networks)


def _block(net: Net) -> Net:
    """The /16 or /32, which seldom spans two owners of any size."""
    return net.widened(IPV4_OFFSET + 16 if net.is_ipv4 else 32)


def _cover(pairs: list[tuple[Net, Net]], known: list[Net]) -> tuple[list[Net], int]:
    """Greedily, the networks that cover what `known` do not; and how many pairs are left."""
    least = max(_LEAST_PAIRS, _LEAST_SHARE * len(pairs))
    prefixes = [(a.prefix, b.prefix) for a, b in pairs]
    peers = Counter(end for pair in set(prefixes) for end in pair)
    ours = {prefix for prefix in peers if any(net.overlaps(prefix) for net in known)}
    left = [pair for pair in prefixes if ours.isdisjoint(pair)]
    found: list[Net] = []
    while len(left) >= least:
        count: Counter[Net] = Counter()
        lead: Counter[Net] = Counter()
        for a, b in left:
            for own, other in {_block(a): (a, b), _block(b): (b, a)}.values():
                count[_block(own)] += 1
                more = peers[own] - peers[other]
                lead[_block(own)] += 1 if _block(own) == _block(other) else (more > 0) - (more < 0)
        able = [block for block in count if count[block] >= least and lead[block] > 0]
        if not able:
            break
        block = max(able, key=lambda block: (count[block], block))
        ends = ([(peers[end], end) for end in pair if block.contains(end)] for pair in left)
        net = reduce(Net.joined, (max(inside)[1] for inside in ends if inside))
        found.append(net if net.is_ipv4 else net.site)
        left = [pair for pair in left if not any(map(block.contains, pair))]
    return found, len(left)


@inlined
def is_within(high: np.uint64, low: np.uint64, table: np.ndarray) -> bool:
    """`table` is as from `as_table`."""
    found = False
    for k in range(table.shape[1]):
        found |= (low & table[3, k] == table[1, k]) & (high & table[2, k] == table[0, k])
    return found


@kernel
def _find_inside(cells: np.ndarray, table: np.ndarray, held: np.ndarray) -> None:
    for k in range(len(cells)):
        cell = cells[k]
        held[k] = cell.tag & ROLE_MASK > TO_HOST + 1 and _holds_part(cell.high, cell.low, table)
        held[k] |= is_within(cell.high, cell.low, table)


@inlined
def _holds_part(high: np.uint64, low: np.uint64, table: np.ndarray) -> bool:
    """Whether this /24 or /64 holds a smaller network of the table."""
    found = False
    for k in range(table.shape[1]):
        found |= table[0, k] == high and (high != 0 or table[1, k] >> np.uint64(8) == low >> np.uint64(8))
    return found
