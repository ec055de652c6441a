"""Removes what is too old or too much, and merges small files. Several processes may do it at once."""

import os
import time
from collections import defaultdict
from contextlib import closing, suppress
from pathlib import Path

from anomaly.core.units import DAY_SECONDS
from anomaly.history.database import connect, literal_paths, parquet_files
from anomaly.history.folder import ConflictError, HistoryFolder, Segment, Table, new_segment
from anomaly.history.settings import HistorySettings
from anomaly.history.writing import COUNTS, SUM_KEY, Staging

_MERGED_AT_ONCE = 16  # files of about one size, so that each row is rewritten only a few times
_LARGE_ROWS = 1 << 18  # merging such files would not make a query faster
_ABANDONED_SECONDS = 3600
_SUMS_SHARE = 0.25  # of the size, up to which sums outlast flows


def expire(folder: HistoryFolder, settings: HistorySettings) -> None:
    now = time.time()
    flows, scores, sums = folder.segments("flows", "scores", "sums")
    staged = _by_age(list((folder.path / "staging").iterdir()))
    gone = [path for written, _, path in staged if now - written > _ABANDONED_SECONDS]
    details, coarse = _by_age([*flows.values(), *scores.values()]), _by_age(list(sums.values()))
    room = settings.max_size - sum(size for _, size, _ in details)
    for files, seconds in ((coarse, max(settings.keep_sums, settings.keep)), (details, settings.keep)):
        limit = max(room, _SUMS_SHARE * settings.max_size) if files is coarse else room
        total = sum(size for _, size, _ in files)
        for written, size, path in files:
            if total > limit or now - written > seconds:
                gone.append(path)
                total -= size
        room = settings.max_size - total
    if gone:
        folder.remove(gone)


def merge_small_files(folder: HistoryFolder) -> None:
    flows, scores, sums = folder.segments("flows", "scores", "sums")
    for group in _alike([segment for segment in flows if segment in sums]):
        _merge(folder, group, ("flows", "sums"))
    for group in _alike(list(scores)):
        _merge(folder, group, ("scores",))


def _by_age(paths: list[Path]) -> list[tuple[float, int, Path]]:
    found = []
    for path in paths:
        with suppress(FileNotFoundError):
            status = path.stat()
            found.append((status.st_mtime, status.st_size, path))
    return sorted(found)


def _alike(segments: list[Segment]) -> list[list[Segment]]:
    groups = defaultdict(list)
    for segment in sorted(segments):
        if segment.rows < _LARGE_ROWS:
            groups[segment.first_s // DAY_SECONDS, (segment.rows.bit_length() + 1) // 4].append(segment)
    most = 4 * _MERGED_AT_ONCE
    pieces = (group[at : at + most] for group in groups.values() for at in range(0, len(group), most))
    return [piece for piece in pieces if len(piece) >= _MERGED_AT_ONCE]


def _merge(folder: HistoryFolder, group: list[Segment], tables: tuple[Table, ...]) -> None:
    merged = new_segment(
        min(each.first_s for each in group),
        max(each.last_s for each in group),
        sum(each.rows for each in group),
        sum(each.summed for each in group),
    )
    counts = ", ".join(f"sum({name})::BIGINT AS {name}" for name in COUNTS)
    regrouped = (
        f"SELECT start_time, {', '.join(SUM_KEY)}, {counts} FROM {parquet_files('files')} GROUP BY ALL"
    )
    places = [each.place(table) for table in tables for each in group]
    with closing(connect(threads=1)) as sql:
        staging = Staging(folder, sql)
        try:
            for table in tables:
                paths = [folder.path / each.place(table) for each in group]
                written = max(path.stat().st_mtime for path in paths)
                query = f"{regrouped} ORDER BY 1" if table == "sums" else f"FROM {parquet_files('files')}"
                path = staging.add_query(table, merged, query, {"files": literal_paths(paths)})
                os.utime(path, (written, written))  # merging makes nothing younger
            folder.commit(staging.files, places)
        except Exception as error:
            staging.discard()
            if not isinstance(error, ConflictError) and all((folder.path / each).exists() for each in places):
                raise
