"""The kernel decorators. `anomaly.ld` imports nothing from the rest of the project, so it has its own."""

from collections.abc import Callable
from typing import Any, cast

import numba

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Without numba's runtime a kernel cannot allocate, and passing a tuple of arrays costs no reference counts.
kernel = cast(Decorator, numba.njit(_nrt=False, **_OPTIONS))

allocating_kernel = cast(Decorator, numba.njit(**_OPTIONS))
