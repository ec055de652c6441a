"""Decides which slots to close, as the watermark moves and on a flush, for the engine and for a shard."""

from collections.abc import Callable, Iterator, Sequence

from anomaly.rates.reducer import Reducer
from anomaly.rates.sums.slots import Slots, no_slots
from anomaly.rates.time.clock import NEVER
from anomaly.rates.time.watermark import Watermark

# The arguments of `Watcher.step`: sums, the first slot still open, and the first that was closed early.
Closed = tuple[Slots, int, int | None]
Close = Callable[[int], Iterator[Slots]]  # closes the slots before this one, in pieces


def close_due(watermark: Watermark, reducer: Reducer, close: Close, least_slots: int = 1) -> Iterator[Closed]:
    until = reducer.due(watermark.advance())
    if until - reducer.closed_until >= least_slots:
        if watermark.settled:
            reducer.discard_wild(watermark.leading_ns)
        yield from ((slots, reducer.closed_until, None) for slots in close(until))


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
    for until, early in ((unfinished, None), (end, unfinished)):
        yield from ((slots, reducer.closed_until, early) for slots in close(until))
    yield no_slots(), reducer.closed_until, unfinished
