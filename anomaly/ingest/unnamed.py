"""Files of `timestamp,value`: pieces of one series if they follow each other, or else a series each."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from anomaly.ingest.records import Batch, Samples

UNNAMED = "value"  # the point of a series that names none

_COMPRESSED = (".gz", ".zst", ".bz2", ".xz")


def names_by_file(files: Iterable[tuple[Path, Iterable[Batch]]]) -> dict[Path, str]:
    """Empty unless two of the files with an unnamed series share most of the shorter one's time."""
    spans: dict[Path, tuple[int, int]] = {}
    for path, batches in files:
        for batch in batches:
            if not isinstance(batch.rows, Samples):
                return {}
            if batch.rows.names != (UNNAMED,):
                break
            times = [int(batch.rows.start_ns.min()), int(batch.rows.start_ns.max()), *spans.get(path, ())]
            spans[path] = min(times), max(times)
    if not any(_overlap(*pair) for pair in pairwise(sorted(spans.values()))):
        return {}
    stems = {path: (path.with_suffix("") if path.suffix in _COMPRESSED else path).stem for path in spans}
    return stems if len(set(stems.values())) == len(stems) else {path: str(path) for path in spans}


def with_name(batch: Batch, name: str) -> Batch:
    assert isinstance(batch.rows, Samples)
    names = tuple(name if each == UNNAMED else each for each in batch.rows.names)
    return replace(batch, rows=batch.rows._replace(names=names))


def _overlap(earlier: tuple[int, int], later: tuple[int, int]) -> bool:
    shared = min(earlier[1], later[1]) - later[0]
    return 2 * shared > min(earlier[1] - earlier[0], later[1] - later[0])
