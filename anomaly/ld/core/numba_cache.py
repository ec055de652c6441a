"""numba's cache, with its faults mended through its private parts.

- numba notices a change only in a kernel's own file, so after an upgrade a caller could go on running the old
  code of a callee. Here a kernel is also stamped with every module of the project that its own imports.
- Before loading a kernel numba imports all that it would need to compile one, which doubles start-up.
- Two processes that compile different signatures at once may give both the same file.
- Two that need the same kernel both compile it. Here the second waits for the first.
- An index that names a class which an upgrade has removed ends the program.
"""

import hashlib
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

from anomaly.ld.core.stamp import stamp

_LONGEST_WAIT_SECONDS = 120  # for another process, which may have been stopped


@cache
def mended_cache() -> type:
    """Takes hold of every private name at once, so that a missing one shows now, not at a call."""
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.runtime import rtsys

    files, initialize = IndexDataCacheFile, rtsys.initialize
    data_name, save_data = files._data_name, files._save_data
    load_index, save_index = files._load_index, files._save_index
    load, guard = FunctionCache._load_overload, FunctionCache._guard_against_spurious_io_errors

    save = FunctionCache.save_overload

    class KernelIndex(IndexDataCacheFile):
        def _load_index(self) -> Any:
            with suppress(AttributeError, ImportError, EOFError):
                return load_index(self)
            return {}

        def save(self, key: Any, data: Any) -> None:
            name = data_name(self, int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:6]))
            with suppress(OSError):  # a full disk costs a later compile, not this run
                save_data(self, name, data)
                save_index(self, self._load_index() | {key: name})

    class KernelCache(FunctionCache):
        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            source = Path(function.__code__.co_filename)
            digest = stamp(source, source.parents[function.__module__.count(".")])
            self._cache_file = KernelIndex(self.cache_path, self._impl.filename_base, digest)
            self._turn = ExitStack()

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            initialize(target_context)
            with guard(self):
                if found := load(self, sig, target_context):
                    return found
                self._turn = _wait_for_turn(Path(self.cache_path, f"{self._impl.filename_base}.lock"))
                if found := load(self, sig, target_context):
                    self._turn.close()
                return found

        def save_overload(self, sig: Any, data: Any) -> None:
            with self._turn:
                save(self, sig, data)

    return KernelCache


def _wait_for_turn(lock: Path) -> ExitStack:
    """The turn ends when the result is closed."""
    turn, deadline = ExitStack(), time.monotonic() + _LONGEST_WAIT_SECONDS
    with suppress(ImportError, OSError):
        import fcntl

        file = turn.enter_context(lock.open("a"))
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.05)
    return turn
