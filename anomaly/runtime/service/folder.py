"""The state folder: checkpoints, the journal that follows each, the outbox and a lock.

Files are numbered by the steps made before them, so `checkpoint-N` and then `journal-N` lead to the next N.
"""

import fcntl
import logging
import os
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from anomaly.core.errors import AnomalyError, UnknownVersionError
from anomaly.core.state import State, StoredFormat, write_atomically
from anomaly.migrations import version_1
from anomaly.runtime.service.journal import Journal, read_journal
from anomaly.runtime.service.step import Step
from anomaly.sinks.outbox import Outbox, OutboxError

CHECKPOINT = StoredFormat("checkpoint", version_1.checkpoint)
_NAME = re.compile(rb"[0-9a-f]{16}")
_NUMBERED = re.compile(r"(checkpoint|journal)-(\d{12,})(\.partial)?")

log = logging.getLogger(__name__)


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.steps = 0
        self.checkpointed = 0  # the steps before the newest checkpoint that is known to be sound
        self.kept_from = 0  # the first step that a recovery could make again
        self._journal: Journal | None = None
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = _lock(path)

    @property
    def is_new(self) -> bool:
        return not self._numbered("checkpoint") and not self._numbered("journal")

    @property
    def journal_bytes(self) -> int:
        return self._journal.size if self._journal else 0

    def read_name(self) -> str:
        """What brokers know this folder by. It is kept apart from the outbox, to outlast damage to that."""
        path = self.path / "name"
        with self._errors():
            if not path.exists() or not _NAME.fullmatch(path.read_bytes()):
                write_atomically(path, secrets.token_hex(8).encode())
            return path.read_text()

    def open_outbox(self) -> Outbox:
        path = self.path / "outbox.sqlite"
        try:
            return Outbox(path)
        except OutboxError as error:
            if not error.damaged:
                raise
            log.error(
                f"{error}; starting a new outbox. Recent messages may be sent twice, and any that had waited "
                f"since before the last checkpoint are left in {path.name}.damaged",
                extra={"event": "outbox-damaged"},
            )
        path.replace(f"{path}.damaged")
        return Outbox(path)

    def load_checkpoint(self, restore: Callable[[State], None]) -> None:
        """The newest that is sound. If there is none, the first journal may still lead from nothing."""
        for number, path in sorted(self._numbered("checkpoint").items(), reverse=True):
            try:
                saved = CHECKPOINT.decode(path.read_bytes())
            except UnknownVersionError as error:
                raise UnknownVersionError(f"{path}: {error}") from None
            except (AnomalyError, OSError) as error:
                message = f"{path} is damaged ({error}); falling back to the checkpoint before it"
                log.warning(message, extra={"event": "checkpoint-damaged"})
                continue
            restore(saved)
            self.steps = self.checkpointed = number
            return
        if not self.is_new and 0 not in self._numbered("journal"):
            raise AnomalyError(
                f"{self.path}: every checkpoint is damaged; move the folder away to start learning afresh"
            )

    def journalled_steps(self) -> Iterator[Step]:
        """Those after the loaded checkpoint. `steps` counts each once the caller has dealt with it."""
        journals = self._numbered("journal")
        while path := journals.pop(self.steps, None):
            try:
                for step in read_journal(path):
                    yield step
                    self.steps += 1
            except UnknownVersionError as error:
                raise UnknownVersionError(f"{path}: {error}") from None
            except AnomalyError as error:
                message = f"{path}: {error}; carrying on from the step before"
                log.warning(message, extra={"event": "journal-damaged"})
        later = [*self._numbered("journal").items(), *self._numbered("checkpoint").items()]
        with self._errors():
            for path in self.path.glob("checkpoint-*.partial"):
                path.unlink()
            for number, path in later:
                if number > self.steps or (number > self.checkpointed and path.name.startswith("checkpoint")):
                    path.unlink()

    def begin_journal(self) -> None:
        with self._errors():
            if self._journal:
                self._journal.sync()
                self._journal.close()
            self._journal = Journal(self._file("journal", self.steps))

    def append(self, step: Step, sync: bool) -> None:
        assert self._journal
        with self._errors():
            self._journal.append(step)
            if sync:
                self._journal.sync()
        self.steps += 1

    def sync(self) -> None:
        if self._journal:
            with self._errors():
                self._journal.sync()

    def write_checkpoint(self, number: int, snapshot: State) -> None:
        """May run in another thread. The one before is kept, with the journals that lead on from it."""
        with self._errors():
            write_atomically(self._file("checkpoint", number), CHECKPOINT.encode(snapshot))
            self.kept_from, self.checkpointed = self.checkpointed, number
            for kind in ("checkpoint", "journal"):
                for older, path in self._numbered(kind).items():
                    if older < self.kept_from:
                        path.unlink()

    def close(self) -> None:
        if self._journal:
            self._journal.close()
        os.close(self._lock)

    def _file(self, kind: str, number: int) -> Path:
        return self.path / f"{kind}-{number:012}"

    def _numbered(self, kind: str) -> dict[int, Path]:
        matches = filter(None, map(_NUMBERED.fullmatch, os.listdir(self.path)))
        return {int(each[2]): self.path / each[0] for each in matches if each[1] == kind and not each[3]}

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise AnomalyError(
                f"{self.path}: the state cannot be saved: {error.strerror}. What was saved before is whole; "
                "mend that and start again"
            ) from error


def _lock(folder: Path) -> int:
    """The kernel releases it however the process ends."""
    descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise AnomalyError(f"{folder}: the state folder is in use by another process") from None
    return descriptor
