"""Optimises a kernel once, with all that it calls, through numba's private parts.

numba optimises every function and makes machine code of it, and again inside each of its callers. Here a
kernel that another calls is compiled as a separate copy, which stays unoptimised until it has been linked.
"""

import inspect
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numba
from llvmlite.binding import Linkage


@cache
def linking_jit() -> Callable[..., Any]:
    """A `numba.njit(function, **options)`. Takes hold of every private name now, not at a call."""
    from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
    from numba.core.compiler import Compiler
    from numba.core.registry import CPUDispatcher

    module_passes, note_globals = JITCPUCodegen._module_pass_manager, JITCodeLibrary._finalize_dynamic_globals
    type_of = inspect.getattr_static(CPUDispatcher, "_numba_type_").fget

    class OptimisedOnce(JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            # A callee that is private can be inlined at no cost, and lose the many arguments it never reads.
            for function in self._final_module.functions:
                if function.linkage == Linkage.linkonce_odr:
                    function.linkage = Linkage.internal
            passes, builder = module_passes(self._codegen)
            passes.run(self._final_module, builder)

    class OnlyLinked(OptimisedOnce):
        @property
        def codegen(self) -> Any:
            return _WithoutMachineCode(self._codegen)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            note_globals(self)
            self._finalized = True

    def pipeline(library: Any) -> type:
        class WithLibrary(Compiler):
            def compile_extra(self, function: Any) -> Any:
                self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
                self.state.library.enable_object_caching()
                return super().compile_extra(function)

        return WithLibrary

    from_python, from_kernels = pipeline(OptimisedOnce), pipeline(OnlyLinked)

    class Kernel(CPUDispatcher):
        @cached_property
        def _callee(self) -> Any:
            options: dict[str, Any] = self.targetoptions | {"no_cpython_wrapper": True}
            return numba.jit(self.py_func, pipeline_class=from_kernels, **options)

        @property
        def _numba_type_(self) -> Any:
            """What compiled code sees under this kernel's name."""
            return type_of(self._callee)

    def jit(function: Callable[..., Any], **options: Any) -> Any:
        dispatcher = numba.njit(function, pipeline_class=from_python, **options)
        if isinstance(dispatcher, CPUDispatcher):  # unlike with NUMBA_DISABLE_JIT
            dispatcher.__class__ = Kernel
        return dispatcher

    return jit


class _WithoutMachineCode:
    """A code generator that is not told of a function's environment, which has no address yet."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass
