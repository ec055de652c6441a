"""Records of structured arrays, declared as classes so that mypy sees the fields that kernels use.

>>> class Example(Struct):
...     count: int
...     ring: Annotated[np.ndarray, "f4", 3]
>>> Example.dtype["ring"], Example.dtype.itemsize
(dtype(('<f4', (3,))), 24)
"""

from typing import Annotated, Any, ClassVar, Protocol, TypeVar, get_args, get_origin

import numpy as np

Float32 = Annotated[float, "f4"]
Int32 = Annotated[int, "i4"]
Byte = Annotated[int, "u1"]

_Element = TypeVar("_Element", covariant=True)


class Array(Protocol[_Element]):
    """Of structs: a field is declared as `Annotated[Array[Element], shape]`."""

    def __getitem__(self, index: Any) -> _Element: ...


class Struct:
    """Never instantiated: a kernel gets an element of an array of this `dtype`."""

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls, aligned: bool = True) -> None:
        fields = [(name, *_layout(kind)) for name, kind in cls.__annotations__.items()]
        cls.dtype = np.dtype(fields, align=aligned)


def _layout(kind: Any) -> tuple:
    if get_origin(kind) is not Annotated:
        return ({int: "i8", float: "f8", bool: "?"}.get(kind) or kind.dtype,)
    base, *layout = get_args(kind)
    return (get_args(base)[0].dtype, *layout) if get_origin(base) is Array else tuple(layout)


def as_bytes(records: np.ndarray) -> np.ndarray:
    """A row for each record. numpy copies records field by field, and bytes many times faster."""
    return records.view(np.uint8).reshape(len(records), records.itemsize)


def copied(array: np.ndarray) -> np.ndarray:
    """`array.copy()`, by bytes if it is a run of records."""
    if array.dtype.names and array.ndim == 1 and array.flags.c_contiguous:
        return array.view(np.uint8).copy().view(array.dtype)
    return array.copy()
