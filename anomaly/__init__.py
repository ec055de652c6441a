"""Network traffic anomaly detection.

The public Python interface is `replay`, `Result` and `AnomalyError` here, and the package `anomaly.ld`.
Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from anomaly.core.errors import AnomalyError

if TYPE_CHECKING:
    from anomaly.api import Result, replay

__all__ = ["AnomalyError", "Result", "replay"]


def __getattr__(name: str) -> Any:
    """Load pandas and the engine only when they are asked for."""
    if name in __all__:
        return getattr(importlib.import_module("anomaly.api"), name)
    raise AttributeError(f"module 'anomaly' has no attribute {name!r}")
