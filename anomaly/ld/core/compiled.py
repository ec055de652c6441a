"""The kernel decorators.

They lean on private parts of numba. Where those differ, kernels get its ordinary options, compiler and
cache, and a test says so.

Importing this module imports numba, which takes a third of a second: keep it out of the modules that
`anomaly --help` loads.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from anomaly.ld.core.numba_cache import mended_cache
from anomaly.ld.core.numba_linking import linking_jit

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_DIFFERS = (ImportError, AttributeError, TypeError)

uncached: list[str] = []  # kernels for which no folder is writable


def knows_option(name: str) -> bool:
    with suppress(*_DIFFERS):
        from numba.core.cpu import CPUTargetOptions

        return hasattr(CPUTargetOptions, name)
    return False


def _compiler(*, allocates: bool = False, inline: bool = False) -> Decorator:
    """`numba.njit` with a cache beside the source, or else in the user's cache folder, or else none."""
    private = {"_nrt": allocates, "no_cfunc_wrapper": True}
    options: dict[str, Any] = {name: value for name, value in private.items() if knows_option(name)}
    options |= {"error_model": "numpy", "nogil": True} | ({"forceinline": True} if inline else {})

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            dispatcher = linking_jit()(function, **options)
        except _DIFFERS:
            dispatcher = numba.njit(function, **options)
        try:
            try:
                dispatcher._cache = mended_cache()(function)
            except _DIFFERS:
                dispatcher = numba.njit(function, cache=True, **options)
        except RuntimeError:
            uncached.append(function.__name__)
        return dispatcher

    return decorate


# Without numba's runtime a kernel cannot allocate or return arrays, and in exchange passing a named tuple
# of arrays to a helper costs no atomic reference counts, which would otherwise dominate a per-packet loop.
kernel = _compiler()

# A small helper of kernels. LLVM inlines it, which compiles much faster than numba's own inlining.
inlined = _compiler(inline=True)

allocating_kernel = _compiler(allocates=True)
