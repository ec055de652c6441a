"""Alert messages from a growing file or a Kafka topic, from where an earlier reader stopped."""

import os
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

import orjson

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import Topic, kafka_errors, open_consumer

BATCH = 500
LONGEST_LINE = 16 << 20
_CHECKED_BYTES = 4096
_CHECK_SECONDS = 5

Position = dict[str, Any]


class FeedMessage(NamedTuple):
    place: str
    value: bytes


class Feed(Protocol):
    name: str

    def read(self, position: Position) -> tuple[list[FeedMessage], Position]:
        """The next messages, if any, and the position after them. Raises AnomalyError if it cannot tell."""

    def close(self) -> None:
        """The next read starts afresh, from the position that it is given."""


class FileFeed:
    def __init__(self, path: Path) -> None:
        self.name = str(path.absolute())
        self._path = path
        self._file: BinaryIO | None = None

    def read(self, position: Position) -> tuple[list[FeedMessage], Position]:
        try:
            file = self._file = self._file or self._path.open("rb", buffering=0)
            offset, line = position.get("offset", 0), position.get("line", 0)
            if _checksum(file, offset) != position.get("checksum"):  # it has been written anew
                offset = line = 0
            messages = []
            for value in _lines(file, offset):
                offset += len(value)
                if value.strip():
                    messages.append(FeedMessage(f"line {line + 1}", value.removeprefix(b"\xef\xbb\xbf")))
                line += value.endswith(b"\n")
                if len(messages) == BATCH:
                    break
            position = {"offset": offset, "line": line, "checksum": _checksum(file, offset)}
            if not messages and not os.path.samestat(self._path.stat(), os.fstat(file.fileno())):
                self.close()  # it was rotated, and the old one has been read to its end
            return messages, position
        except OSError as error:
            raise AnomalyError(f"{self._path}: cannot be read: {error.strerror}") from error

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None


def _checksum(file: BinaryIO, offset: int) -> int:
    """Of what comes just before `offset`."""
    start = file.seek(max(offset - _CHECKED_BYTES, 0))
    return zlib.crc32(file.read(offset - start))


def _lines(file: BinaryIO, offset: int) -> Iterator[bytes]:
    """A last line without its end may still be being written, unless it is whole JSON."""
    file.seek(offset)
    with open(file.fileno(), "rb", closefd=False) as buffered:
        while line := buffered.readline(LONGEST_LINE):
            if not line.endswith(b"\n") and len(line) < LONGEST_LINE:
                with suppress(orjson.JSONDecodeError):
                    orjson.loads(line)
                    yield line
                return
            yield line


class TopicFeed:
    """Joins no consumer group: offsets are kept in the store, in the same transaction as the alerts."""

    def __init__(self, topic: Topic) -> None:
        self.name = str(topic)
        self._topic = topic
        self._consumer: Any = None
        self._check_at = 0.0

    def connect(self) -> None:
        self._check_at = 0.0
        if not self._consumer:
            self._consumer = open_consumer(self._topic, metadata_max_age_ms=30_000, fetch_max_wait_ms=200)

    def read(self, position: Position) -> tuple[list[FeedMessage], Position]:
        if not self._consumer:
            self.connect()
        with kafka_errors(self._topic):
            if time.monotonic() >= self._check_at:
                self._check(position)
            polled = self._consumer.poll(timeout_ms=250, max_records=BATCH)
        records = [record for part in polled.values() for record in part]
        messages = [
            FeedMessage(f"partition {record.partition}, offset {record.offset}", record.value)
            for record in records
            if record.value is not None  # a deletion in a compacted topic
        ]
        return messages, position | {str(record.partition): record.offset + 1 for record in records}

    def _check(self, position: Position) -> None:
        """Finds new partitions, and a broker that has gone: polling one only ever looks quiet."""
        from kafka import TopicPartition
        from kafka.errors import KafkaTimeoutError

        consumer, name = self._consumer, self._topic.name
        partitions = {TopicPartition(name, number) for number in consumer.partitions_for_topic(name) or ()}
        if not partitions:
            raise AnomalyError(f"{self.name}: there is no such topic yet")
        if partitions != consumer.assignment():
            consumer.assign(list(partitions))
            for partition in partitions:
                if (offset := position.get(str(partition.partition))) is not None:
                    consumer.seek(partition, offset)
        try:
            consumer.end_offsets(list(partitions), timeout_ms=_CHECK_SECONDS * 1000)
        except KafkaTimeoutError:
            raise AnomalyError(f"{self.name}: the broker has stopped answering") from None
        self._check_at = time.monotonic() + _CHECK_SECONDS

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer:
            consumer.close(autocommit=False, timeout_ms=1000)
