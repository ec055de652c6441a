"""The kernel decorators. They are defined in `anomaly.ld`, which may import nothing else of the project."""

from anomaly.ld.core.compiled import allocating_kernel, inlined, kernel

__all__ = ["allocating_kernel", "inlined", "kernel"]
