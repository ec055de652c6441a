"""numba's compile cache, with three faults mended. It leans on numba's internals; a test watches over that.

- numba notices a change only in a kernel's own file, so after an upgrade a caller could go on running the old
  code of a callee. Here a kernel is also stamped with every module of the project that its own imports.
- Before loading a kernel numba imports all that it would need to compile one, which doubles start-up.
- Two processes that compile different signatures at once may give both the same file.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def compiler(**options: Any) -> Decorator:
    """`numba.njit` with a cache beside the source, or else in the user's cache folder, or else none."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
        with suppress(RuntimeError):  # no folder is writable
            dispatcher._cache = _Cache(function)
        return dispatcher

    return decorate


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        root = source.parents[function.__module__.count(".")]
        self._cache_file = _Index(self._cache_path, self._impl.filename_base, _stamp(source, root))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class _Index(IndexDataCacheFile):
    def save(self, key: Any, data: Any) -> None:
        name = self._data_name(int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:6]))
        with suppress(OSError):  # a full disk costs a later compile, not this run
            self._save_data(name, data)
            self._save_index(self._load_index() | {key: name})


@cache
def _stamp(source: Path, root: Path) -> bytes:
    seen, waiting = {source}, [source]
    while waiting:
        imported = _read(waiting.pop(), root)[1] - seen
        seen |= imported
        waiting += imported
    return hashlib.sha256(b"".join(sorted(_read(path, root)[0] for path in seen))).digest()


@cache
def _read(source: Path, root: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's digest, and the modules under `root` that it imports at its top level."""
    text, imported = source.read_bytes(), []
    for module, names in _IMPORT.findall(text):
        path = root.joinpath(*module.decode().split("."))
        if path.is_dir():
            imported += [path / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
        imported.append(path.with_suffix(".py"))
    return hashlib.sha256(text).digest(), frozenset(filter(Path.is_file, imported))
