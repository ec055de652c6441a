"""Detects input partitions that are idle, silent or ended.

"Idle" alone would go stale while its worker is slow or dead. So a partition says instead where every
partition of the topic ended at a time when it had nothing, and went on to have nothing for a while.
"""

from collections import deque
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from anomaly.ingest.topics.survey import Survey


class InactivityLevel(IntEnum):
    IDLE = 1  # what others have read up to `ends` need not wait for this partition
    SILENT = 2  # the whole topic has stood at `ends` for long: close the open slots
    ENDED = 3  # for `until_idle`: close the alerts too


class Inactivity(NamedTuple):
    level: int
    ends: list[int]


def common_inactivity(stored: Sequence[Sequence | None]) -> Inactivity | None:
    """The level that all have reached at the same ends, if that is silence or more."""
    silent = [Inactivity(*each) for each in stored if each and each[0] >= InactivityLevel.SILENT]
    if len(silent) < len(stored) or any(each.ends != silent[0].ends for each in silent):
        return None
    return min(silent, default=None)


class InactivityTimer:
    """Follows the ends of the input topic. Times are this machine's own, so clocks need not agree."""

    def __init__(self, idle_after: float, silent_after: float, until_idle: float | None) -> None:
        self.ends: list[int] = []
        self._idle_after = min(idle_after, until_idle or idle_after)
        self._levels = {
            InactivityLevel.SILENT: silent_after,
            InactivityLevel.ENDED: until_idle or float("inf"),
        }
        self._surveys: deque[Survey] = deque()  # back to the newest that is `idle_after` old
        self._changed_at = 0.0

    def note(self, survey: Survey | None) -> None:
        """None while the broker cannot be asked: publishers need time to come back too."""
        surveys = self._surveys
        if survey is None:
            surveys.clear()
        elif not surveys or survey is not surveys[-1]:
            if not surveys or survey.ends != surveys[-1].ends:
                self.ends, self._changed_at = _listed(survey), survey.asked_at
            surveys.append(survey)
            while len(surveys) > 1 and surveys[1].asked_at <= survey.asked_at - self._idle_after:
                surveys.popleft()

    @property
    def seconds(self) -> float:
        """How long the topic is known to have had nothing new."""
        return self._surveys[-1].asked_at - self._changed_at if self._surveys else 0

    def unread(self, partition: int, position: int) -> int | None:
        if not self._surveys or partition not in (latest := self._surveys[-1]).ends:
            return None
        return max(latest.ends[partition] - max(position, latest.starts[partition]), 0)

    def start_of(self, partition: int) -> int:
        return self._surveys[-1].starts.get(partition, 0) if self._surveys else 0

    def inactivity(self, partition: int, position: int, moved_at: float, read_at: float) -> Inactivity | None:
        """Of a partition whose clock last moved at `moved_at`, and that last gave a message at `read_at`."""
        if self.unread(partition, position) != 0:
            return None
        earlier, latest = self._surveys[0], self._surveys[-1]
        quiet = min(self.seconds, latest.asked_at - read_at)
        if reached := [level for level, seconds in self._levels.items() if quiet >= seconds]:
            return Inactivity(max(reached), self.ends)
        if moved_at <= earlier.asked_at <= latest.asked_at - self._idle_after:
            return Inactivity(InactivityLevel.IDLE, _listed(earlier))
        return None


def _listed(survey: Survey) -> list[int]:
    return [end for _, end in sorted(survey.ends.items())]
