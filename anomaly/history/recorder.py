"""Gathers batches and writes them to the history in a thread, each exactly once.

A stream is an input that can be read again from a position: a file, a journal, a partition. Its position is
committed with its rows, so whoever reads it again after a kill knows what to leave out.
"""

import shutil
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

import duckdb
import numpy as np

from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError
from anomaly.history import upkeep
from anomaly.history.database import cause_of, connect
from anomaly.history.flows import flows_of
from anomaly.history.folder import ConflictError, HistoryFolder
from anomaly.history.rate_limit import RateLimit
from anomaly.history.settings import HistorySettings
from anomaly.history.writing import Columns, Staging
from anomaly.ingest.records import Batch

_FULL_ROWS = 1 << 19  # about 50 MB in memory
_FRESH_SECONDS = 5  # how far a query may lag behind live traffic
_UPKEEP_SECONDS = 5
_RESERVE_BYTES, _RESERVE_SHARE = 1 << 30, 0.02  # of the disk, the smaller: room for state and alerts
_FAILURES = (OSError, duckdb.Error, AnomalyError)


class Recorder:
    """A failure to write is noted and never raised. If it `resumes`, the next flush tries again."""

    def __init__(self, settings: HistorySettings, *, resumes: bool = True) -> None:
        self.settings = settings
        self.folder = HistoryFolder(settings.folder, create=True)
        self.failure: str | None = None
        self.has_conflict = False
        self.lost = self.given_up = 0
        self._resumes, self._has_series = resumes, False
        self._upkeep_failure: str | None = None
        self._limit = RateLimit(settings.max_rate)
        self._sql = connect(threads=1)
        self._stored: dict[str, int] = {}
        self._gathering = threading.RLock()
        self._batches: list[Batch] = []
        self._scores: list[Columns] = []
        self._positions: dict[str, int] = {}
        self._rows = 0
        self._flushed_at = self._kept_up_at = time.monotonic()
        self._writer, self._keeper = ThreadPoolExecutor(1, "history"), ThreadPoolExecutor(1, "history-upkeep")
        self._writing: Future[None] | None = None
        self._keeping: Future[None] | None = None

    def position(self, stream: str) -> int:
        """How far the folder holds it. Ask before adding to a stream."""
        self._stored[stream] = self.folder.position(stream)
        return self._stored[stream]

    def add(self, batch: Batch) -> None:
        if batch.kind == "samples":
            self._has_series = True
        elif batch.rows.size:
            with self._gathering:
                self._batches.append(batch)
                self._rows += batch.rows.size

    def add_scores(self, scores: Columns) -> None:
        with self._gathering:
            self._scores.append(scores)
            self._rows += len(scores["start_ns"])

    def advance(self, stream: str, position: int) -> None:
        """Says where the batches added so far have brought a stream."""
        with self._gathering:
            self._positions[stream] = position

    @property
    def is_due(self) -> bool:
        is_stale = time.monotonic() - self._flushed_at >= _FRESH_SECONDS
        return self._rows >= _FULL_ROWS or (is_stale and self._rows > 0)

    def flush(self, *, wait: bool = False) -> None:
        with self._gathering:
            self._await_writing()
            if self._rows:
                self._writing = self._writer.submit(self._write, self._batches, self._scores, self._positions)
                self._batches, self._scores, self._positions, self._rows = [], [], {}, 0
            self._flushed_at = time.monotonic()
            if wait:
                self._await_writing()

    def discard(self) -> None:
        """Forgets what was gathered, because it will be read again."""
        with self._gathering:
            self._await_writing()
            self._batches, self._scores, self._positions, self._rows = [], [], {}, 0
            self.has_conflict = False

    def close(self) -> None:
        self.flush(wait=True)
        self._writer.shutdown()
        self._keeper.shutdown()
        self._keep_up()
        self._sql.close()

    def describe(self, overview: Overview) -> None:
        overview["history"] = str(self.folder.path)
        overview["notices"] = [*overview["notices"], *self.notices()]

    def notices(self) -> list[str]:
        name, found = self.settings.folder, []
        if self.failure:
            found.append(f"The history in {name} has stopped: {self.failure}. Detection goes on.")
        if self.lost:
            found.append(f"The history lacks {self.lost:,} records that could not be written.")
        if self._upkeep_failure:
            found.append(f"The history in {name} cannot be tidied: {self._upkeep_failure}.")
        if self.given_up:
            found.append(
                f"Flows came faster than {self.settings.max_rate:,g} a second, so the history keeps "
                f"{self.given_up:,} of them only as sums."
            )
        if self._has_series:
            found.append("A rate series has no flows for the history to keep.")
        return found

    def _await_writing(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def _write(self, batches: list[Batch], scores: list[Columns], positions: dict[str, int]) -> None:
        records = sum(batch.rows.size for batch in batches)
        if self.failure and not self._resumes:
            self.lost += records
            return
        staging = Staging(self.folder, self._sql)
        try:
            self._check_room()
            given_up = np.zeros(0, int)
            if batches:
                flows, given_up = self._limit.apply(flows_of(batches))
                staging.add_flows(flows, given_up)
            if scores:
                staging.add_scores({name: np.concatenate([s[name] for s in scores]) for name in scores[0]})
        except _FAILURES as error:
            staging.discard()
            self.failure, self.lost = cause_of(error), self.lost + records
        else:
            self._commit(staging, positions, records, int(given_up.sum()))
        if time.monotonic() - self._kept_up_at > _UPKEEP_SECONDS and (
            not self._keeping or self._keeping.done()
        ):
            self._keeping = self._keeper.submit(self._keep_up)

    def _commit(self, staging: Staging, positions: dict[str, int], records: int, given_up: int) -> None:
        try:
            if self.failure and not self.has_conflict:  # the commit that failed may have been completed since
                self._stored |= {stream: self.folder.position(stream) for stream in self._stored}
            moves = {stream: (self._stored[stream], after) for stream, after in positions.items()}
            self.folder.commit(staging.files, positions=moves)
        except _FAILURES as error:
            self.has_conflict = isinstance(error, ConflictError)
            self.failure, self.lost = cause_of(error), self.lost + (0 if self.has_conflict else records)
        else:
            self._stored |= positions
            self.failure, self.given_up = None, self.given_up + given_up

    def _check_room(self) -> None:
        disk = shutil.disk_usage(self.folder.path)
        if disk.free < min(_RESERVE_BYTES, _RESERVE_SHARE * disk.total):
            raise AnomalyError("the disk is nearly full")

    def _keep_up(self) -> None:
        try:
            upkeep.expire(self.folder, self.settings)
            if not self.failure:
                upkeep.merge_small_files(self.folder)
            self._upkeep_failure = None
        except _FAILURES as error:
            self._upkeep_failure = cause_of(error)
        self._kept_up_at = time.monotonic()
