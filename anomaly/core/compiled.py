"""Decorators for the compiled hot loops.

Importing this module imports numba, which takes a third of a second: keep it out of the modules that
`anomaly --help` loads.
"""

from collections.abc import Callable
from typing import Any, cast

import numba

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _compiler(**options: Any) -> Decorator:
    return cast(Decorator, numba.njit(cache=True, nogil=True, error_model="numpy", **options))


# Without numba's runtime a kernel cannot allocate or return arrays, and in exchange passing a named tuple
# of arrays to a helper costs no atomic reference counts, which would otherwise dominate a per-packet loop.
kernel = _compiler(_nrt=False)

# A small helper of kernels. LLVM inlines it, which compiles much faster than numba's own inlining.
inlined = _compiler(_nrt=False, forceinline=True)

allocating_kernel = _compiler()
