"""DuckDB, held to a limit of time and memory, and kept from fetching extensions."""

import glob
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb

from anomaly.core.errors import AnomalyError

SUM_SECONDS = 600  # the step of the table of sums
# Delta encoding suits times and counts, and without dictionaries writing takes a quarter of the time.
PARQUET = "FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1, PARQUET_VERSION v2, DICTIONARY_SIZE_LIMIT 0"
MEMORY = "1GB"


def connect(threads: int | None = None) -> duckdb.DuckDBPyConnection:
    config = {
        "memory_limit": MEMORY,
        "temp_directory": "",
        "autoinstall_known_extensions": "false",
        "autoload_known_extensions": "false",
        "python_enable_replacements": "false",
    }
    sql = duckdb.connect(config={**config, **({"threads": str(threads)} if threads else {})})
    sql.execute("SET enable_progress_bar = false")
    return sql


@contextmanager
def limited(seconds: float) -> Iterator[duckdb.DuckDBPyConnection]:
    advice = "ask for a shorter span, or add a filter"
    with closing(connect()) as sql:
        done = threading.Event()

        def interrupt() -> None:
            """Again and again, since an interrupt between two statements is forgotten."""
            wait = seconds
            while not done.wait(wait):
                sql.interrupt()
                wait = 0.01

        timer = threading.Thread(target=interrupt, daemon=True)
        timer.start()
        try:
            yield sql
        except duckdb.InterruptException:
            raise AnomalyError(f"the query took more than {seconds:g} s; {advice}") from None
        except duckdb.OutOfMemoryException:
            raise AnomalyError(f"the query needs more than {MEMORY} of memory; {advice}") from None
        finally:
            done.set()
            timer.join()


def literal_paths(paths: Iterable[Path]) -> list[str]:
    """DuckDB takes a path for a pattern."""
    return [glob.escape(str(path)) for path in paths]


def parquet_files(parameter: str) -> str:
    return f"read_parquet(${parameter}, hive_partitioning = false)"


def cause_of(error: Exception) -> str:
    return (isinstance(error, OSError) and error.strerror) or str(error).partition("\n")[0]
