"""A digest of a source file and of every module of the project that it imports, directly or not."""

import hashlib
import re
from functools import cache
from pathlib import Path

_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def stamp(source: Path, root: Path) -> bytes:
    """This module is left out: no compiled code comes from it."""
    seen, waiting = {source}, [source]
    while waiting:
        imported = _read(waiting.pop(), root)[1] - seen - {Path(__file__)}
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
