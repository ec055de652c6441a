"""Rows of fields split by a delimiter, or by runs of blanks.

Unlike a general CSV parser this keeps each row's place and width, and takes a quote that never closes for
text, so one damaged row costs only itself and can be named by its line.
"""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.ingest.logs.cells import NEWLINE, QUOTE, SPACE, peek
from anomaly.ingest.logs.table import FieldSpans

BLANKS = SPACE  # as a delimiter: any run of spaces and tabs
_TAB = ord("\t")
_UNFINISHED = -1
_LONGEST_QUOTE = 1 << 16


class Shape(NamedTuple):
    """How many fields each row has, with and without the empty ones at its end."""

    widths: np.ndarray
    filled: np.ndarray


@inlined
def _is_padding(byte: int) -> bool:
    return byte <= SPACE and byte in (SPACE, _TAB, 0)


@inlined
def _after_blanks(data: np.ndarray, at: int, delimiter: int) -> int:
    while at < len(data) and _is_padding(peek(data, at)):
        if peek(data, at) == delimiter and delimiter != BLANKS:
            break
        at += 1
    return at


@inlined
def _field_end(data: np.ndarray, at: int, delimiter: int) -> int:
    if delimiter == BLANKS:
        while at < len(data) and peek(data, at) != NEWLINE and not _is_padding(peek(data, at)):
            at += 1
    else:
        while at < len(data) and peek(data, at) != delimiter and peek(data, at) != NEWLINE:
            at += 1
    return at


@kernel
def _closing_quote(data: np.ndarray, opening: int, delimiter: int, more: bool) -> int:
    """Where a quoted field closes; `opening` if it is not one after all."""
    at = opening + 1
    while at < len(data):
        if at - opening > _LONGEST_QUOTE:
            return opening
        if peek(data, at) != QUOTE:
            at += 1
        elif at + 1 < len(data) and peek(data, at + 1) == QUOTE:
            at += 2
        else:
            after = _after_blanks(data, at + 1, delimiter)
            if after == len(data) or peek(data, after) == delimiter or peek(data, after) == NEWLINE:
                return at
            return at if delimiter == BLANKS and after > at + 1 else opening
    return _UNFINISHED if more else opening


@inlined
def _field(data: np.ndarray, at: int, delimiter: int, more: bool) -> tuple[int, int, int]:
    """The start and end of a field's text, and the place of the delimiter or line end after it."""
    start = _after_blanks(data, at, delimiter)
    if start < len(data) and peek(data, start) == QUOTE:
        closing = _closing_quote(data, start, delimiter, more)
        if closing == _UNFINISHED:
            return start, start, len(data)
        if closing != start:
            return start + 1, closing, _field_end(data, closing + 1, delimiter)
    end = stop = _field_end(data, start, delimiter)
    while end > start and _is_padding(peek(data, end - 1)):
        end -= 1
    return start, end, stop


@kernel
def split_rows(
    data: np.ndarray, at: int, more: bool, delimiter: int, slots: np.ndarray, spans: FieldSpans, shape: Shape
) -> tuple[int, int]:
    """Note the fields of each column that has a slot (>= 0), passing over empty rows.

    Returns the number of rows and where they stop.
    """
    row = 0
    while at < len(data) and row < len(spans.offsets):
        width = filled = 0
        stop = at - 1
        while width == 0 or (stop < len(data) and peek(data, stop) != NEWLINE):
            start, end, stop = _field(data, stop + 1, delimiter, more)
            if end > start:
                filled = width + 1
                if width < len(slots) and slots[width] >= 0:
                    spans.starts[slots[width], row], spans.ends[slots[width], row] = start, end
            width += 1
        if stop == len(data) and more:
            break
        spans.offsets[row], shape.widths[row], shape.filled[row] = at, width, filled
        row += filled > 0
        at = min(stop + 1, len(data))
    return row, at
