"""The service's history. Its position is the number of steps, so the journal fills in what a kill cost."""

import logging

from anomaly.history.recorder import Recorder
from anomaly.history.settings import HistorySettings
from anomaly.history.taps import stream_name
from anomaly.runtime.service.folder import StateFolder
from anomaly.runtime.service.step import Step

log = logging.getLogger(__name__)


class HistoryLog:
    """Says once when the history stops, goes on again, or begins to keep sums."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._said = (False, False)

    def refresh(self) -> None:
        recorder = self._recorder
        if (state := (bool(recorder.failure), bool(recorder.given_up))) != self._said:
            self._said = state
            log.warning(" ".join(recorder.notices()) or "The history goes on.", extra={"event": "history"})


class JournalledHistory:
    def __init__(self, settings: HistorySettings, folder: StateFolder | None) -> None:
        self.recorder = Recorder(settings)
        self._folder, self._log = folder, HistoryLog(self.recorder)
        self._stream = stream_name("state", folder.read_name()) if folder else ""
        self._kept_steps = self.recorder.position(self._stream) if folder else 0

    def add(self, number: int, step: Step) -> None:
        if number >= self._kept_steps:
            for arrival in step.arrivals:
                self.recorder.add(arrival.message.batch)
            if self._stream:
                self.recorder.advance(self._stream, number + 1)

    def recovered(self) -> None:
        """Steps are new from here on, even if a damaged journal has left their numbers lower than before."""
        self._kept_steps = 0

    def flush(self, *, fully: bool = False) -> None:
        if fully or self.recorder.is_due:
            if self._folder:
                self._folder.sync()  # or a power cut could leave the history ahead of the journal
            self.recorder.flush(wait=fully)
        self._log.refresh()
