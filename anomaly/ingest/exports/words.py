"""Big-endian numbers of any width up to eight bytes, in one load and a shift."""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from anomaly.core.compiled import inlined
from anomaly.ingest.capture.octets import u8

WORD_BYTES = 8


@intrinsic
def _load_word(_: Any, data: Any, at: Any) -> Any:
    """LLVM does not fuse eight byte loads, and they cost more than all else that a record needs."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(first, [arguments[1]]), ir.IntType(64).as_pointer())
        word = builder.load(place, align=1)
        return builder.bswap(word) if sys.byteorder == "little" else word

    return types.uint64(data, types.int64), generate


@inlined
def padded_number(data: np.ndarray, at: int, width: int) -> int:
    """The caller has checked that a whole word lies at `at`, however narrow the number."""
    u8(data, at + WORD_BYTES - 1)  # costs nothing, unless bounds checks are on, which the load would evade
    word: Any = _load_word(data, at)  # type: ignore[call-arg]
    return np.int64(word >> np.uint64(8 * (WORD_BYTES - width)))


@inlined
def number(data: np.ndarray, at: int, width: int) -> int:
    if at + WORD_BYTES <= len(data):
        return padded_number(data, at, width)
    value = 0
    for offset in range(width):
        value = value << 8 | u8(data, at + offset)
    return value
