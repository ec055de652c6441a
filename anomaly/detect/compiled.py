"""The decorators for the parts of the sweep."""

from typing import Any, TypeAlias

from anomaly.core.compiled import inlined_subroutine, subroutine

# An element of a structured array. Compiled code reads its fields as attributes, which np.void lacks.
Struct: TypeAlias = Any

part = subroutine
hot_part = inlined_subroutine
