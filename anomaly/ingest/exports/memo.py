"""Python's answers to the kernels' questions, so that each is asked once.

Which session is this? Which plan reads this set? What is this record's sampling rate? The rules stay in
Python. A kernel looks the question up, and if it is new, leaves it in the last row and returns.
"""

import numpy as np

from anomaly.core.compiled import inlined, kernel

UNANSWERED = -9.0

_ROWS = 1 << 18
_ENTRY = np.dtype([("topic", "i8"), ("first", "i8"), ("second", "i8"), ("answer", "f8")])
_ODD = -0x61C8864680B583EB  # 2**64 over the golden ratio

# Topics. That of a session is negative, and spells out its port, protocol and domain.
PLAN_TOPIC, SEEN_TOPIC, RATE_TOPIC = 1, 2, 3


class Memo:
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
def _place(table: np.ndarray, topic: int, first: int, second: int) -> int:
    row = mix(mix(topic * _ODD, first), second) >> 20 & _ROWS - 1
    while table[row].topic and (
        table[row].topic != topic or table[row].first != first or table[row].second != second
    ):
        row = row + 1 & _ROWS - 1
    return row


@inlined
def recall(table: np.ndarray, topic: int, first: int, second: int) -> float:
    entry = table[_place(table, topic, first, second)]
    if entry.topic:
        return entry.answer
    question = table[_ROWS]
    question.topic, question.first, question.second = topic, first, second
    return UNANSWERED


@kernel
def _remember(table: np.ndarray, answer: float) -> None:
    question = table[_ROWS]
    entry = table[_place(table, question.topic, question.first, question.second)]
    entry.topic, entry.first, entry.second = question.topic, question.first, question.second
    entry.answer = answer
