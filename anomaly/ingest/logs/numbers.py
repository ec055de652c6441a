"""Numbers as programs and spreadsheets write them, kept exact as digits and a power of ten."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.ingest.logs.cells import (
    COMMA,
    MINUS,
    NINE,
    PLUS,
    POINT,
    ZERO,
    Cells,
    byte_at,
    digits_at,
    look_ahead,
    peek,
)
from anomaly.ingest.logs.conventions import Conventions
from anomaly.ingest.logs.table import TextTable

# What a cell looks like. 1.234 and 1,234 may each be a thousand times more than they seem.
BLANK, BAD, WHOLE, WITH_POINT, WITH_COMMA, MAYBE_POINT, MAYBE_COMMA = range(7)

_SURE = (WITH_POINT, WITH_COMMA)
_FULL = 9 * 10**17  # one more digit could overflow
_EXPONENT_LETTER, _LOWER_CASE = ord("e"), 0x20
_POWERS = 10 ** np.arange(19)
_SCALES = np.array([float(f"1e{power}") for power in range(310)])

_GROUPED = {
    ".": re.compile(r"[-+]?\d{1,3}(?:,\d\d)*(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?\d{1,3}(?:\.\d{3})+(?:,\d*)?"),
}
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ '\u2019]\d{3})+(?:[.,]\d*)?")
_SCALED = re.compile(r"(\d+\.\d) ([MGT])")  # nfdump without -N


class Numbers(NamedTuple):
    digits: np.ndarray  # int64; 0 unless the cell is a number
    exponents: np.ndarray
    looks: np.ndarray

    def floats(self) -> np.ndarray:
        if not self.exponents.any():
            return self.digits.astype(np.float64)
        with np.errstate(over="ignore", invalid="ignore"):
            scale = _SCALES.take(np.abs(self.exponents), mode="clip")
            return np.where(self.exponents < 0, self.digits / scale, self.digits * scale)

    def scaled(self, power: np.ndarray | int) -> np.ndarray:
        """Times 10 ** power as exact integers, for values that the caller knows to fit."""
        shift = self.exponents + power
        if not shift.any():
            return self.digits.copy()
        raised = self.digits * _POWERS.take(shift, mode="clip")
        if shift.min(initial=0) == 0:
            return raised
        divisor = _POWERS.take(-shift, mode="clip")
        return np.where(shift < -18, 0, (raised + divisor // 2) // divisor)


def scan_numbers(cells: Cells) -> Numbers:
    """Every cell at face value: a lone point or comma is the decimal mark."""
    numbers = _scanned(cells)
    odd = np.flatnonzero(numbers.looks == BAD)
    if odd.size:
        for column, mended in zip(numbers, _scanned(cells.take(odd).respelled(_respell)), strict=True):
            column[odd] = mended
    return numbers


def read_numbers(table: TextTable, cells: Cells, conventions: Conventions, counts: bool = False) -> Numbers:
    """With the file's decimal mark. `cells` is a column of the table, or several end to end."""
    numbers = scan_numbers(cells)
    if numbers.looks.max(initial=0) <= WHOLE:
        return numbers
    looks = np.where(np.resize(table.kept, cells.size), numbers.looks, BLANK)
    decimal = conventions.decimal
    decimal.observe(".", looks == WITH_POINT)
    decimal.observe(",", looks == WITH_COMMA)
    if counts and not conventions.fractional_counts:
        conventions.fractional_counts = bool((numbers.floats()[np.isin(looks, _SURE)] % 1).any())
    whole = counts and not conventions.fractional_counts and not decimal.stated
    for mark, other, look in ((".", ",", MAYBE_POINT), (",", ".", MAYBE_COMMA)):
        unclear = looks == look
        if whole and (numbers.digits[unclear] % 1000).any():  # nobody sends 1.234 packets
            numbers.exponents[unclear] = 0
            decimal.observe(other, unclear & (mark not in decimal.seen))
        elif (
            decimal.answer(table, cells, unclear, conventions.usual_decimal if mark == "." else None) == other
        ):
            numbers.exponents[unclear] = 0
    return numbers


def _scanned(cells: Cells) -> Numbers:
    numbers = Numbers(
        np.zeros(cells.size, np.int64), np.zeros(cells.size, np.int64), np.zeros(cells.size, "u1")
    )
    _scan(cells, numbers)
    return numbers


def _respell(text: str) -> str:
    """
    >>> [_respell(text) for text in ("1,234,567", "1.234,5", "1 234,5", "0x12", "1.2 M")]
    ['1234567.', '1234,5', '1234,5', '18', '1.2e6']
    """
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(text) and (mark in text or sum(map(text.count, ".,")) > 1):
            return text.replace("." if mark == "," else ",", "") + ("" if mark in text else mark)
    if _SPACED.fullmatch(text):
        return re.sub("[ '\u2019]", "", text)
    if scaled := _SCALED.fullmatch(text):
        return f"{scaled[1]}e{6 + 3 * 'MGT'.index(scaled[2])}"
    return str(int(text, 16)) if re.fullmatch("0[xX][0-9a-fA-F]+", text) else text


@inlined
def _more_digits(data: np.ndarray, at: int, end: int, digits: int) -> tuple[int, int, int]:
    """`digits` with those at `at` appended, how many of them fitted, and where they stop."""
    fitted = 0
    while at < end and ZERO <= peek(data, at) <= NINE:
        if digits < _FULL:
            digits = digits * 10 + (peek(data, at) - ZERO)
            fitted += 1
        at += 1
    return digits, fitted, at


@inlined
def _sign(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    byte = byte_at(data, at, end)
    return (-1 if byte == MINUS else 1), at + (byte == MINUS) + (byte == PLUS)


@inlined
def _number(data: np.ndarray, start: int, end: int) -> tuple[int, int, int]:
    sign, first = _sign(data, start, end)
    if first == end:
        return 0, 0, BLANK if sign < 0 or start == end else BAD
    digits, fitted, at = _more_digits(data, first, end, 0)
    before, after, look = at - first, 0, WHOLE
    exponent, mark = before - fitted, byte_at(data, at, end)
    if mark == POINT or mark == COMMA:  # noqa: SIM109
        digits, fitted, stop = _more_digits(data, at + 1, end, digits)
        exponent, after, at = exponent - fitted, stop - at - 1, stop
        look = WITH_POINT if mark == POINT else WITH_COMMA
        if at == end and after == 3 and 1 <= before <= 3 and peek(data, first) != ZERO:
            look += MAYBE_POINT - WITH_POINT
    if byte_at(data, at, end) | _LOWER_CASE == _EXPONENT_LETTER:
        direction, first = _sign(data, at + 1, end)
        power, stop = digits_at(data, first, end, 3)
        if stop > first:
            exponent, at = exponent + direction * power, stop
    if at < end or before + after == 0:
        return 0, 0, BAD
    return sign * digits, exponent, look


@kernel
def _scan(cells: Cells, numbers: Numbers) -> None:
    for row in range(len(cells.starts)):
        look_ahead(cells, row)
        digits, exponent, look = _number(cells.data, np.int64(cells.starts[row]), np.int64(cells.ends[row]))
        numbers.digits[row], numbers.exponents[row], numbers.looks[row] = digits, exponent, look
