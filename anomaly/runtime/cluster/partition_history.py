"""A worker's part of the history. It is written before each transaction commits, with the offsets it holds.

So it is never behind the cluster's offsets, and whoever reads a partition again leaves out what it has.
"""

from bisect import bisect_left

from anomaly.history.recorder import Recorder
from anomaly.history.settings import HistorySettings
from anomaly.history.taps import stream_name
from anomaly.runtime.cluster.partition_reducer import DeadLetter, PartitionReducer
from anomaly.runtime.cluster.quix import PartitionsLostError
from anomaly.runtime.service.journalled_history import HistoryLog


class PartitionHistory:
    def __init__(self, settings: HistorySettings, cluster: str) -> None:
        self.recorder = Recorder(settings)
        self._log = HistoryLog(self.recorder)
        self._stream = stream_name("cluster", cluster)
        self._kept: dict[str, int] = {}

    def read(self, reducer: PartitionReducer, offsets: list[int], payloads: list[bytes]) -> list[DeadLetter]:
        stream = f"{self._stream}-{reducer.number}"
        if stream not in self._kept:
            self._kept[stream] = self.recorder.position(stream)
        known = bisect_left(offsets, self._kept[stream])
        letters = reducer.read(offsets[:known], payloads[:known]) if known else []
        if known < len(offsets):
            letters += reducer.read(offsets[known:], payloads[known:], self.recorder.add)
            self.recorder.advance(stream, reducer.offset)
        return letters

    def flush(self) -> None:
        self.recorder.flush(wait=True)
        if self.recorder.has_conflict:
            raise PartitionsLostError("another worker has written this partition's history")
        self._log.refresh()

    def forget(self) -> None:
        """The partitions are read again from their last commit."""
        self.recorder.discard()
        self._kept.clear()

    def close(self) -> None:
        self.forget()
        self.recorder.close()
