"""A stage that outlives its worker: a snapshot now and then, and a journal of its input in between.

Stages are deterministic, so the journal brings a snapshot up to date. What they give out on the way was sent
before, in the transaction that wrote the journal, and is thrown away.
"""

import time
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

from anomaly.core.state import State
from anomaly.runtime.cluster import wire
from anomaly.runtime.cluster.storage import PartitionStore, Storage
from anomaly.runtime.profile import Profile
from anomaly.runtime.service.step_runner import profile_state, saved_profile

# A snapshot is due once the journal would take long to replay, or has grown well past the snapshot's size.
_LEAST_REPLAY_SECONDS, _REPLAY_PER_SNAPSHOT = 2, 10
_LEAST_JOURNAL_BYTES, _JOURNAL_PER_SNAPSHOT = 1 << 20, 2

Pieces = list[tuple[int, bytes]]  # each with its sender


class Stage(Protocol):
    def adopt(self, learned: State) -> None: ...

    def step(self, messages: list[State]) -> object: ...

    def snapshot(self) -> State: ...

    def restore(self, state: State) -> None: ...


AnyStage = TypeVar("AnyStage", bound=Stage)


class Durable(Generic[AnyStage]):
    def __init__(
        self,
        store: PartitionStore,
        build: Callable[[Profile], AnyStage],
        profile: Profile,
        learned: Callable[[], State | None],
    ) -> None:
        """Takes up whatever `store` holds; if nothing, the reference that `learned` gives."""
        self._profile = profile
        self._storage = Storage(store)
        self._joiner = wire.Joiner()
        self._began_at = self._work_seconds = self._snapshot_seconds = 0.0
        saved = self._storage.snapshot(store)
        # The journal was written under the saved profile, and must give again what it gave then.
        earlier = saved_profile(saved["profile"], profile) if saved else profile
        self.stage = build(earlier)
        self._needs_snapshot = not saved or earlier != profile
        if saved:
            self._recover(store, saved)
        elif reference := learned():
            self.stage.adopt(reference)
        if earlier != profile:
            state, self.stage = self.stage.snapshot(), build(profile)
            self.stage.restore(state)

    def messages(self, pieces: Pieces) -> list[State]:
        """For `stage.step`, which `save` must follow."""
        self._began_at = time.monotonic()
        return list(self._joiner.whole(pieces))

    def save(self, store: PartitionStore, pieces: Pieces) -> None:
        now, storage = time.monotonic(), self._storage
        self._work_seconds += now - self._began_at
        size = storage.journal_bytes + sum(len(piece) for _, piece in pieces)
        is_slow = self._work_seconds > max(
            _LEAST_REPLAY_SECONDS, _REPLAY_PER_SNAPSHOT * self._snapshot_seconds
        )
        is_large = size > max(_LEAST_JOURNAL_BYTES, _JOURNAL_PER_SNAPSHOT * storage.snapshot_bytes)
        if not (self._needs_snapshot or is_slow or is_large):
            storage.append(
                store, {"pieces": [[who, np.frombuffer(piece, np.uint8)] for who, piece in pieces]}
            )
            return
        parts = {"stage": self.stage.snapshot(), "joiner": self._joiner.snapshot()}
        storage.replace(store, parts | {"profile": profile_state(self._profile)})
        self._needs_snapshot, self._work_seconds, self._snapshot_seconds = False, 0, time.monotonic() - now

    def _recover(self, store: PartitionStore, saved: State) -> None:
        self.stage.restore(saved["stage"])
        self._joiner.restore(saved["joiner"])
        began_at = time.monotonic()
        for entry in self._storage.journal(store):
            self.stage.step(self.messages([(who, piece.tobytes()) for who, piece in entry["pieces"]]))
        self._work_seconds = time.monotonic() - began_at
