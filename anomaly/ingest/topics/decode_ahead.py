"""Decodes a backlog on another core, a turn ahead in each partition, while the engine judges the last."""

from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from anomaly.ingest.logs.memory import LogMemory
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.topics.decoding import DecodedMessages, decode_payloads
from anomaly.ingest.topics.partitions import Partitions
from anomaly.ingest.topics.readers import Fetched

_MOST_AHEAD = 8  # turns, which bounds memory however many partitions there are


class _Begun(NamedTuple):
    fetched: Fetched
    decoded: Future[DecodedMessages]


class TurnDecoder:
    """A turn stays in its queue until it is taken, so positions never pass what the engine has had."""

    def __init__(self, partitions: Partitions, settings: LogSettings) -> None:
        self._partitions, self._settings = partitions, settings
        self._memories: defaultdict[int, LogMemory] = defaultdict(LogMemory)
        self._begun: dict[int, _Begun] = {}
        self._thread = ThreadPoolExecutor(1, "decoder")

    @property
    def usual_delay_ns(self) -> int:
        return max((memory.usual_delay_ns for memory in self._memories.values()), default=0)

    def take(self, partition: int, samples: bool | None) -> tuple[Fetched, DecodedMessages]:
        """`samples` is as for `decode_payloads`."""
        fetched, begun = self._partitions.take(partition), self._begun.pop(partition, None)
        if begun:
            decoded = begun.decoded.result()
            if begun.fetched is fetched:  # it is not if the topic has been made again
                return fetched, decoded
        return fetched, decode_payloads(fetched.payloads, self._settings, samples, self._memories[partition])

    def begin(self, partitions: list[int], samples: bool) -> None:
        """In this order, those that have messages waiting."""
        for partition in partitions:
            has_room = partition not in self._begun and len(self._begun) < _MOST_AHEAD
            if has_room and self._partitions.queues[partition].messages:
                fetched, memory = self._partitions.peek(partition), self._memories[partition]
                decoded = self._thread.submit(
                    decode_payloads, fetched.payloads, self._settings, samples, memory
                )
                self._begun[partition] = _Begun(fetched, decoded)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
