"""LLVM instructions that numba has no words for, for kernels whose time goes into moving memory."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from anomaly.core.aligned import CACHE_LINE

_FOR_WRITING, _KEEP_CLOSE, _DATA = 1, 3, 1
_INT32, _INT64, _POINTER = ir.IntType(32), ir.IntType(64), ir.IntType(8).as_pointer()


def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    """`prefetch(array, index)` starts to fetch an element of a one-dimensional array. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        element = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
        kind = ir.FunctionType(ir.VoidType(), [_POINTER, *[_INT32] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [_POINTER], kind)
        size = getattr(array.dtype, "size", 1)  # a long record may lie across several lines
        for offset in range(0, size + CACHE_LINE - 1 if size > CACHE_LINE else 1, CACHE_LINE):
            line = builder.gep(builder.bitcast(element, _POINTER), [_INT64(min(offset, size - 1))])
            builder.call(hint, [line, *map(_INT32, (_FOR_WRITING, _KEEP_CLOSE, _DATA))])

    return types.void(array, index), generate


def _copy_record(typing: Any, into: Any, source: Any) -> Any:
    """`copy_record(a[i], b[k])` is `a[i] = b[k]`, which numba may compile to a move for every byte."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        move = builder.module.declare_intrinsic("llvm.memmove", [_POINTER, _POINTER, _INT64])
        places = [builder.bitcast(argument, _POINTER) for argument in arguments]
        builder.call(move, [*places, _INT64(into.size), ir.IntType(1)(False)])

    return (types.void(into, source), generate) if into == source else None


prefetch: Any = intrinsic(_prefetch)
copy_record: Any = intrinsic(_copy_record)
