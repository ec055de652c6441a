"""The decorators for the parts of the sweep.

The parts are compiled into the sweep and cached with it. Having no entry from Python halves their compile
time, and means that only compiled code may call them.
"""

from typing import Any, TypeAlias, cast

import numba

from anomaly.core.compiled import Decorator

# An element of a structured array. Compiled code reads its fields as attributes, which np.void lacks.
Struct: TypeAlias = Any

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}

part = cast(Decorator, numba.njit(**_OPTIONS))

# For those that run in every slot.
hot_part = cast(Decorator, numba.njit(forceinline=True, **_OPTIONS))
