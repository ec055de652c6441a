"""A hash table in which kernels look up sessions, plans and sampling rates that Python worked out.

Which session is this? Which plan reads this set? What is this record's sampling rate? The rules stay in
Python. A kernel looks the question up, and if it is new, leaves it in the last row and returns.
"""

import numpy as np

from anomaly.core.compiled import inlined, kernel

NOT_CACHED = -9.0

_ROWS = 1 << 18
_ENTRY = np.dtype([("kind", "i8"), ("first", "i8"), ("second", "i8"), ("answer", "f8")])
_ODD = -0x61C8864680B583EB  # 2**64 over the golden ratio

# Kinds of lookup. That of a session is negative, and spells out its port, protocol and domain.
PLAN_LOOKUP, SEEN_LOOKUP, RATE_LOOKUP = 1, 2, 3


class LookupCache:
    def __init__(self) -> None:
        self.table = np.zeros(_ROWS + 1, _ENTRY)
        self._used = 0

    @property
    def question(self) -> tuple[int, int, int]:
        return self.table[_ROWS].item()[:3]

    def answer(self, value: float) -> None:
        if self._used >= _ROWS // 2:
            self.clear()
        self._used += 1
        _remember(self.table, float(value))

    def clear(self) -> None:
        self.table[:_ROWS] = 0
        self._used = 0


@inlined
def mix(state: int, value: int) -> int:
    mixed = (state ^ value) * _ODD
    return mixed ^ (mixed >> 29 & 0x7FFFFFFFF)


@inlined
def _place(table: np.ndarray, kind: int, first: int, second: int) -> int:
    row = mix(mix(kind * _ODD, first), second) >> 20 & _ROWS - 1
    while table[row].kind and (
        table[row].kind != kind or table[row].first != first or table[row].second != second
    ):
        row = row + 1 & _ROWS - 1
    return row


@inlined
def look_up(table: np.ndarray, kind: int, first: int, second: int) -> float:
    entry = table[_place(table, kind, first, second)]
    if entry.kind:
        return entry.answer
    question = table[_ROWS]
    question.kind, question.first, question.second = kind, first, second
    return NOT_CACHED


@kernel
def _remember(table: np.ndarray, answer: float) -> None:
    question = table[_ROWS]
    entry = table[_place(table, question.kind, question.first, question.second)]
    entry.kind, entry.first, entry.second = question.kind, question.first, question.second
    entry.answer = answer
