"""Input checks. Every failure is a ValueError that names the argument and the cause."""

import math
from numbers import Real
from typing import Any

import numpy as np


def number(name: str, value: Any, least: float = -math.inf, *, strict: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a number, not {value!r:.40}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, not {result}")
    if result < least or (strict and result == least):
        raise ValueError(f"{name} must be {'more than' if strict else 'at least'} {least:g}, not {result:g}")
    return result


def whole(name: str, value: Any, least: int) -> int:
    if number(name, value, least) != int(value):
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(value)


def amounts(name: str, values: Any, dimensions: int) -> np.ndarray:
    """A fresh array of finite numbers, none negative."""
    shape = "a list of numbers" if dimensions == 1 else "a square matrix of numbers"
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be {shape}, but its rows differ in length") from None
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if array.ndim != dimensions:
        raise ValueError(f"{name} must be {shape}")
    if len(set(array.shape)) > 1:
        raise ValueError(f"{name} must be square, not {array.shape[0]} by {array.shape[1]}")
    if array.dtype.kind not in "iuf" or not 0 <= array.min() <= array.max() < math.inf:
        for index, value in np.ndenumerate(np.array(values, dtype=object)):
            number(name + "".join(f"[{i}]" for i in index), value, 0)
    return np.array(array, np.float64, order="C")


def path_of_states(path: Any, states: int | None) -> np.ndarray:
    array = np.asarray(path)
    if array.ndim != 1 or array.size == 0 or array.dtype.kind not in "iub":
        raise ValueError("path must be a list of state numbers")
    if array.min() < 0 or (states is not None and array.max() >= states):
        wrong = array.min() if array.min() < 0 else array.max()
        raise ValueError(f"path visits state {wrong}, which does not exist")
    return np.array(array, np.int64)
