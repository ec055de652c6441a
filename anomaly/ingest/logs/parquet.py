"""Parquet files, which DuckDB rewrites as text for the readers of CSV and JSON."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from anomaly.core.errors import AnomalyError

_CHUNK = 4 << 20
_SETTINGS = {"autoinstall_known_extensions": False, "memory_limit": "1GB", "threads": 2}


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1")


def parquet_as_text(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """By way of a copy, because the input may be a pipe or compressed, and Parquet is read from its end."""
    import duckdb

    with tempfile.TemporaryDirectory(prefix="anomaly-") as folder:
        copy, text = Path(folder, "flows.parquet"), Path(folder, "flows.txt")
        try:
            with copy.open("wb") as file:
                file.writelines(chunks)
            with duckdb.connect(config=_SETTINGS | {"temp_directory": folder}) as database:  # type: ignore[arg-type]
                table = database.read_parquet(str(copy))
                is_nested = any(kind.id in ("struct", "map") for kind in table.types)
                table.create_view("flows")
                how = "FORMAT json" if is_nested else "FORMAT csv, HEADER"
                database.execute(f"COPY flows TO ? ({how})", [str(text)])
        except duckdb.Error as error:
            cause = str(error).splitlines()[0].replace(str(copy), "this file")
            raise AnomalyError(f"the Parquet file cannot be read: {cause}") from None
        except OSError as error:
            raise AnomalyError(f"cannot make a copy for DuckDB: {error.strerror}; set TMPDIR") from error
        with text.open("rb") as file:
            yield from iter(lambda: file.read(_CHUNK), b"")
