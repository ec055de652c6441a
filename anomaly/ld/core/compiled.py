"""The kernel decorator. `anomaly.ld` imports nothing from the rest of the project, so it has its own."""

from collections.abc import Callable
from typing import Any, cast

import numba

# Without numba's runtime a kernel cannot allocate, and passing it a tuple of arrays costs no reference counts.
kernel = cast(
    Callable[[Callable[..., Any]], Callable[..., Any]],
    numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False),
)
