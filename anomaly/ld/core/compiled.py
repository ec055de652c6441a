"""The kernel decorators. `anomaly.ld` imports nothing from the rest of the project, so it has its own."""

from collections.abc import Callable
from typing import Any, cast

import numba

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _compiler(**options: Any) -> Decorator:
    options |= {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Decorator, numba.njit(**options))


# Without numba's runtime a kernel cannot allocate, and passing a tuple of arrays costs no reference counts.
kernel = _compiler(_nrt=False)

allocating_kernel = _compiler()
