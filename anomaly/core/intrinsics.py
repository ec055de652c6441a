"""What numba cannot say well, for kernels whose time goes into moving memory."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_FOR_WRITING, _KEEP_CLOSE, _DATA = 1, 3, 1


def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    """`prefetch(array, index)` starts to fetch an element of a one-dimensional array. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        element = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        flags = map(cgutils.int32_t, (_FOR_WRITING, _KEEP_CLOSE, _DATA))
        builder.call(hint, [builder.bitcast(element, cgutils.voidptr_t), *flags])

    return types.void(array, index), generate


def _copy_record(typing: Any, into: Any, source: Any) -> Any:
    """`copy_record(a[i], b[k])` is `a[i] = b[k]`, which numba may compile to a move for every byte."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cgutils.raw_memmove(builder, arguments[0], arguments[1], cgutils.intp_t(into.size), 1)

    return (types.void(into, source), generate) if into == source else None


prefetch: Any = intrinsic(_prefetch)
copy_record: Any = intrinsic(_copy_record)
