"""Sets that came before their template, or before the options record with their sampling rate."""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from anomaly.core.state import State, conform
from anomaly.core.units import SECOND_NS
from anomaly.ingest.exports.exporters import restored_template, stored_template
from anomaly.ingest.exports.rows import MESSAGE
from anomaly.ingest.exports.templates import Template

MAX_BYTES = 1 << 25
TEMPLATE_WAIT_NS = 1800 * SECOND_NS  # the longest refresh interval that vendors ship as a default
_OVERHEAD_BYTES = 640
_ARRIVAL = list(MESSAGE.names or ()).index("arrival_ns")


@dataclass(eq=False, slots=True)
class Early:
    message: tuple[int, ...]  # a MESSAGE row
    set_id: int
    body: bytes
    template: Template | None  # known if it is the rate that is missing
    order: int = field(default_factory=count().__next__)

    @property
    def session(self) -> int:
        return self.message[0]

    @property
    def arrival_ns(self) -> int:
        return self.message[_ARRIVAL]


class WaitingQueue:
    """Oldest first, and also by session and set number."""

    def __init__(self, patience_ns: int) -> None:
        self._patience_ns = patience_ns
        self._all: OrderedDict[Early, None] = OrderedDict()
        self._by_session: dict[int, dict[int, dict[Early, None]]] = {}
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._all)

    def add(self, early: Early) -> None:
        self._all[early] = None
        self._by_session.setdefault(early.session, {}).setdefault(early.set_id, {})[early] = None
        self._bytes += len(early.body) + _OVERHEAD_BYTES

    def set_ids(self, session: int) -> list[int]:
        return list(self._by_session.get(session, ()))

    def take(self, session: int, set_id: int | None = None) -> list[Early]:
        groups = self._by_session.get(session, {})
        wanted = groups.values() if set_id is None else [groups.get(set_id, {})]
        return [self._remove(early) for early in [early for group in wanted for early in group]]

    def overdue(self, now_ns: int | None) -> Iterator[Early]:
        """Take out what has waited too long or does not fit; everything, if there is no time left."""
        while self._all:
            oldest = next(iter(self._all))
            if (
                now_ns is not None
                and self._bytes <= MAX_BYTES
                and now_ns - oldest.arrival_ns <= self._patience_ns
            ):
                return
            yield self._remove(oldest)

    def snapshot(self) -> State:
        return {
            "messages": np.array([early.message for early in self._all], MESSAGE),
            "bodies": np.frombuffer(b"".join(early.body for early in self._all), np.uint8),
            "sets": [
                [early.set_id, len(early.body), early.template and stored_template(early.template)]
                for early in self._all
            ],
        }

    def restore(self, state: State) -> None:
        at = 0
        messages = conform(state["messages"], MESSAGE).tolist()
        for message, (set_id, size, template) in zip(messages, state["sets"], strict=True):
            body = state["bodies"][at : at + size].tobytes()
            self.add(Early(message, set_id, body, template and restored_template(template)))
            at += size

    def _remove(self, early: Early) -> Early:
        del self._all[early]
        groups = self._by_session[early.session]
        del groups[early.set_id][early]
        if not groups[early.set_id]:
            del groups[early.set_id]
        self._bytes -= len(early.body) + _OVERHEAD_BYTES
        return early
