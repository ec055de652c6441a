"""Decides which slots to close, as the watermark moves and on a flush, for the engine and for a shard."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from anomaly.rates.reducer import Reducer
from anomaly.rates.sums.conversations import NO_CONVERSATIONS
from anomaly.rates.sums.slots import Slots, concatenated, join_slots, no_slots
from anomaly.rates.sums.ticks import first_open_tick
from anomaly.rates.time.clock import NEVER
from anomaly.rates.time.watermark import Watermark

Close = Callable[[int], Iterator[Slots]]  # closes the slots before this one, in pieces


class Closed(NamedTuple):
    """What the first stage hands to the second."""

    sums: Slots
    until: int  # the first slot that is still open
    unfinished: int | None = None  # in a flush, the first that was closed early
    conversations: np.ndarray = NO_CONVERSATIONS
    ticks: Slots = no_slots()


def join_closed(parts: Sequence[Closed]) -> Closed:
    sums, ticks = join_slots(*(part.sums for part in parts)), join_slots(*(part.ticks for part in parts))
    conversations = concatenated(tuple(part.conversations for part in parts))
    return Closed(sums, parts[-1].until, parts[-1].unfinished, conversations, ticks)


def close_due(watermark: Watermark, reducer: Reducer, close: Close, least_slots: int = 0) -> Iterator[Closed]:
    """With `least_slots`, nothing is closed until so many are due."""
    before_ns, until = watermark.time_ns, reducer.due(watermark.advance())
    due, tick = until - reducer.closed_until, first_open_tick(watermark.time_ns)
    if due >= max(least_slots, 1):
        if watermark.settled:
            reducer.discard_wild(watermark.leading_ns)
        yield from _pieces(reducer, close(until), None, tick)
    elif not least_slots and reducer.has_ticks and tick > first_open_tick(before_ns):
        yield from _pieces(reducer, iter([no_slots()]), None, tick)


def _pieces(reducer: Reducer, sums: Iterator[Slots], unfinished: int | None, tick: int) -> Iterator[Closed]:
    ticks = reducer.ticks.close(tick) if reducer.has_ticks else no_slots()
    for piece in chain(sums, [no_slots()] if unfinished is not None else []):
        until = reducer.closed_until
        yield Closed(piece, until, unfinished, reducer.conversations.close(until), ticks)
        ticks = no_slots()


def flush(watermark: Watermark, reducers: Sequence[Reducer], close: Close, final: bool) -> Iterator[Closed]:
    """Close the open slots of `reducers`, of which the first holds the sums. Input may resume afterwards.

    The slot of a wild timestamp is never closed, since that would make everything before it late. A `final`
    flush counts such records as dropped, unless the input was too short to set any clock.
    """
    reducer, leading_ns = reducers[0], watermark.leading_ns
    trusts_all = final and leading_ns == NEVER
    if final and not trusts_all:
        reducer.discard_wild(leading_ns)
    unfinished = reducer.due(leading_ns)
    end = max(each.end(None if trusts_all else leading_ns) for each in reducers)
    if reducer.closed_until < unfinished:
        yield from _pieces(reducer, close(unfinished), None, first_open_tick(leading_ns))
    yield from _pieces(reducer, close(end), unfinished, first_open_tick(reducer.grid.end_ns(max(end, 0))))
