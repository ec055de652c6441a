"""Templates turned into the steps by which a kernel reads their records."""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.ingest.capture import links
from anomaly.ingest.capture.octets import be16, u8
from anomaly.ingest.exports import elements as e
from anomaly.ingest.exports import words
from anomaly.ingest.exports.rows import (
    DELTAS,
    HAS_CONNECTIONS,
    HAS_DIRECTIONS,
    HAS_FRAMES,
    IPFIX,
    REPEATED_DELTAS,
    TOTALS,
    Row,
    integers,
)
from anomaly.ingest.exports.templates import VARIABLE, Template

# Pass over `gap` bytes, then read `width` bytes into `value`.
STEP = np.dtype([("gap", "i4"), ("width", "u2"), ("value", "u2")])
PLAN = np.dtype(
    integers("first_step last_step tail least_size is_plain")
    + integers("present")  # a bit for each value that the template gives
    + integers("is_options start_kind end_kind duration_ns link counting needs may_mirror")
)

_TOO_MANY_STEPS = 1 << 20
_IPV6_HALVES = (e.SRC_HIGH, e.DST_HIGH)
_WIDTHS = {
    e.SRC_V4: (4,),
    e.DST_V4: (4,),
    e.NAT_DST_V4: (4,),
    e.SRC_HIGH: (16,),
    e.DST_HIGH: (16,),
    e.PROBABILITY: (4, 8),
}


class PlanArrays(NamedTuple):
    plans: np.ndarray
    steps: np.ndarray
    values: np.ndarray  # those of the record that was read last


class Plans:
    """Equal templates share a plan, whichever exporters they come from."""

    def __init__(self) -> None:
        self.arrays = PlanArrays(np.zeros(64, PLAN), np.zeros(1024, STEP), np.zeros(e.VALUES, np.int64))
        self.templates: list[Template] = []
        self._numbers: dict[Template, int] = {}
        self._steps = self._bytes = 0

    @property
    def is_oversized(self) -> bool:
        return max(self._steps, self._bytes // 32, len(self.templates) * 16) > _TOO_MANY_STEPS

    def number(self, template: Template) -> int:
        if template not in self._numbers:
            self._add(template)
        return self._numbers[template]

    def last_values(self, number: int) -> dict[int, int]:
        present = int(self.arrays.plans["present"][number])
        return {value: held for value, held in enumerate(self.arrays.values.tolist()) if present >> value & 1}

    def read(self, number: int, data: np.ndarray, at: int, end: int) -> int:
        """Read one record into the values; see `read_record`."""
        return _read_one(self.arrays, number, data, at, end)

    def _add(self, template: Template) -> None:
        fields = template.fields
        chosen = _choose(template)
        steps, tail = _steps(fields, {index: value for value, index in chosen.items()})
        number, first = len(self.templates), self._steps
        self._steps += len(steps)
        self._bytes += template.size
        plans, all_steps = (
            _with_room(self.arrays.plans, number + 1),
            _with_room(self.arrays.steps, self._steps),
        )
        all_steps[first : self._steps] = steps
        facts = _traits(template, {value: fields[index][0] for value, index in chosen.items()})
        facts |= {"first_step": first, "last_step": self._steps, "tail": tail}
        facts["least_size"] = sum(1 if width == VARIABLE else width for _, width in fields)
        facts["is_plain"] = e.FRAME not in chosen and all(width != VARIABLE for _, width in fields)
        plans[number] = tuple(facts[name] for name in PLAN.names or ())
        self.arrays = PlanArrays(plans, all_steps, self.arrays.values)
        self.templates.append(template)
        self._numbers[template] = number


def _with_room(array: np.ndarray, size: int) -> np.ndarray:
    return array if size <= len(array) else np.concatenate([array, np.zeros(size, array.dtype)])


def _choose(template: Template) -> dict[int, int]:
    """The field that gives each value. Of a repeated element, the first describes the outermost header."""
    fields = template.fields
    places = {element: index for index, (element, _) in reversed(list(enumerate(fields)))}
    sources = e.SOURCES
    if template.version != IPFIX and e.IN_BYTES in places:
        # In IPFIX these count the same packets as they leave; v9 probes and firewalls put the answers there.
        sources = sources | {e.REVERSE_BYTES: (232, e.OUT_BYTES), e.REVERSE_PACKETS: (299, e.OUT_PACKETS)}
    chosen: dict[int, int] = {}
    for value, elements in sources.items():
        for index in (places[element] for element in elements if element in places):
            fits = value == e.FRAME or fields[index][1] in _WIDTHS.get(value, range(1, 9))
            if fits and index not in chosen.values():
                chosen.setdefault(value, index)
    return chosen


def _steps(fields: list[tuple[int, int]], values: dict[int, int]) -> tuple[list[tuple[int, int, int]], int]:
    steps, gap = [], 0
    for index, (_, width) in enumerate(fields):
        value = values.get(index, e.UNUSED)
        if value == e.UNUSED and width != VARIABLE:
            gap += width
            continue
        steps += [(gap, 8, value), (0, 8, value + 1)] if value in _IPV6_HALVES else [(gap, width, value)]
        gap = 0
    return steps, gap


def _traits(template: Template, elements: dict[int, int]) -> dict[str, int]:
    bytes_from = elements.get(e.BYTES)
    counting = TOTALS if bytes_from in e.TOTAL_BYTES else DELTAS
    if bytes_from == e.INITIATOR_BYTES and e.EVENT in elements:
        counting = REPEATED_DELTAS
    is_event = e.EVENT in elements and e.FLOW_ID in elements
    return {
        "present": sum(1 << value for value in elements),
        "is_options": template.is_options,
        "start_kind": e.START_TIMES.get(elements.get(e.START, 0), e.ABSENT),
        "end_kind": e.END_TIMES.get(elements.get(e.END, 0), e.ABSENT),
        "duration_ns": e.DURATION_UNITS_NS.get(elements.get(e.DURATION, 0), 0),
        "link": links.RAW if elements.get(e.FRAME) == e.IP_FRAME else links.ETHERNET,
        "counting": counting,
        "needs": HAS_CONNECTIONS * (is_event or (counting == TOTALS and e.START in elements))
        | HAS_DIRECTIONS * (e.DIRECTION in elements)
        | HAS_FRAMES * (e.FRAME in elements),
        "may_mirror": elements.get(e.REVERSE_BYTES) == e.OUT_BYTES,
    }


@inlined
def has(plan: Row, value: int) -> bool:
    return plan.present >> value & 1 != 0


@inlined
def read_record(arrays: PlanArrays, plan: Row, data: np.ndarray, at: int, end: int) -> int:
    """Fill in the plan's values. Gives the next position, which is beyond `end` if the record is cut."""
    steps = range(np.uint64(plan.first_step), np.uint64(plan.last_step))
    following = at + plan.least_size
    if plan.is_plain and following <= end and following + words.WORD_BYTES <= len(data):
        for index in steps:
            step = arrays.steps[index]
            at += step.gap
            arrays.values[step.value] = words.padded_number(data, at, np.int64(step.width))
            at += step.width
        return following
    for index in steps:
        step = arrays.steps[index]
        at += step.gap
        width = np.int64(step.width)
        if width == VARIABLE:
            at, width = _variable_field(data, at, end)
        if at + width > end:
            return end + 1
        if step.value == e.FRAME:
            arrays.values[e.FRAME], arrays.values[e.FRAME_LENGTH] = at, width
        elif step.value != e.UNUSED:
            arrays.values[step.value] = words.number(data, at, width)
        at += width
    return at + plan.tail


@inlined
def _variable_field(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    if at < end and u8(data, at) < 255:
        return at + 1, u8(data, at)
    return at + 3, be16(data, at + 1) if at + 3 <= end else 0


@kernel
def _read_one(arrays: PlanArrays, number: int, data: np.ndarray, at: int, end: int) -> int:
    return read_record(arrays, arrays.plans[number], data, at, end)
