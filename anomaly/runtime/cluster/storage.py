"""A snapshot and a journal in a Quix state store, in pieces that fit its changelog topic."""

from collections.abc import Iterator
from typing import Protocol

from anomaly.core.errors import AnomalyError
from anomaly.core.state import State
from anomaly.runtime.cluster import wire


class PartitionStore(Protocol):
    """One partition's state within the current transaction."""

    def get_bytes(self, key: str) -> bytes | None: ...

    def set_bytes(self, key: str, value: bytes) -> None: ...

    def delete(self, key: str) -> None: ...


class Storage:
    """Pieces are numbered through the snapshot and then the journal, so compaction drops the old ones."""

    def __init__(self, store: PartitionStore) -> None:
        stored = store.get_bytes("head")
        head: State = wire.decode(stored) if stored else {"pieces": [0, 0], "bytes": [0, 0]}
        self._journal_start, self._end = head["pieces"]
        self.snapshot_bytes, self.journal_bytes = head["bytes"]

    def snapshot(self, store: PartitionStore) -> State | None:
        return next(self._read(store, range(self._journal_start)), None)

    def journal(self, store: PartitionStore) -> Iterator[State]:
        return self._read(store, range(self._journal_start, self._end))

    def replace(self, store: PartitionStore, snapshot: State) -> None:
        old_end, self._end = self._end, 0
        self.snapshot_bytes, self.journal_bytes = self._write(store, snapshot), 0
        self._journal_start = self._end
        for number in range(self._end, old_end):
            store.delete(str(number))
        self._write_head(store)

    def append(self, store: PartitionStore, entry: State) -> None:
        self.journal_bytes += self._write(store, entry)
        self._write_head(store)

    def _write(self, store: PartitionStore, content: State) -> int:
        data = wire.encode(content)
        for piece in wire.in_pieces(data):
            store.set_bytes(str(self._end), piece)
            self._end += 1
        return len(data)

    def _write_head(self, store: PartitionStore) -> None:
        head = {
            "pieces": [self._journal_start, self._end],
            "bytes": [self.snapshot_bytes, self.journal_bytes],
        }
        store.set_bytes("head", wire.encode(head))

    @staticmethod
    def _read(store: PartitionStore, numbers: range) -> Iterator[State]:
        joiner = wire.Joiner()
        for number in numbers:
            if (piece := store.get_bytes(str(number))) is None:
                raise AnomalyError("part of the cluster's saved state is missing from its changelog topic")
            yield from joiner.whole([(0, piece)])
