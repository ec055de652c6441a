"""Reducing on one core while the slots that have closed are judged on another."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain

from anomaly.alerts.message import Alert
from anomaly.core.errors import AnomalyError
from anomaly.ingest.records import Batch
from anomaly.runtime.closing import Closed, join_closed
from anomaly.runtime.engine import Engine

# Judging fetches every series from memory, so it pays to judge many slots at once.
_CELLS_AT_ONCE = 10_000
_PARTS_AT_ONCE = 16
_AHEAD = 3  # so that a slow stretch of one thread does not stop the other
_FLOWS_AT_ONCE = 1 << 14  # nearly each becomes several sample records, so more would outgrow the caches


def overlapped(engine: Engine, batches: Iterable[Batch]) -> Generator[list[Alert], None, None]:
    """The alerts of `engine.feed`, in order but later. If the input fails, they still all come first."""
    judging: deque[Future[list[Alert]]] = deque()
    parts: list[Closed] = []
    failure = None

    def hand_over() -> None:
        held = parts.copy()
        judging.append(pool.submit(lambda: engine.judge(join_closed(held))))
        parts.clear()

    with ThreadPoolExecutor(1, "judge") as pool:
        try:
            for batch in chain.from_iterable(map(_in_pieces, batches)):
                engine.add(batch)
                for closed in engine.close_due(batched=True):
                    parts.append(closed)
                    if (
                        len(parts) >= _PARTS_AT_ONCE
                        or sum(len(p.sums.cells) for p in parts) >= _CELLS_AT_ONCE
                    ):
                        hand_over()
                    while len(judging) > _AHEAD:
                        yield judging.popleft().result()
                yield judging.popleft().result() if judging and judging[0].done() else []
        except AnomalyError as error:
            failure = error
        if parts:
            hand_over()
        while judging:
            yield judging.popleft().result()
    if failure:
        raise failure


def _in_pieces(batch: Batch) -> list[Batch]:
    if batch.kind != "flows" or batch.rows.size <= _FLOWS_AT_ONCE:
        return [batch]
    starts = range(0, batch.rows.size, _FLOWS_AT_ONCE)
    return [replace(batch, rows=batch.rows.take(slice(at, at + _FLOWS_AT_ONCE))) for at in starts]
