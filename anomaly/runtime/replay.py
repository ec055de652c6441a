"""Files through the engine, from first record to last."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError
from anomaly.core.read_ahead import read_ahead
from anomaly.enrichment.directory import directory_for
from anomaly.history.settings import HistorySettings
from anomaly.ingest.inputs import open_inputs, read_inputs
from anomaly.ingest.records import Batch
from anomaly.runtime.engine import Engine
from anomaly.runtime.overlap import overlapped
from anomaly.runtime.profile import Profile
from anomaly.runtime.reference import save_reference
from anomaly.runtime.scores import ScoreSelection, scores_file
from anomaly.sinks.fan_out import FanOut

if TYPE_CHECKING:
    from anomaly.history.recorder import Recorder


class Replay:
    def __init__(self, paths: Sequence[str | Path], profile: Profile, reference: Path | None = None) -> None:
        self.inputs = open_inputs(paths, profile.input)
        self.engine = Engine(profile, reference)
        directory_for(profile.enrich)  # a bad file is refused before any output is touched
        self.stop = threading.Event()  # set it to treat what has been read as the whole input
        self.finished = False
        self.scored = ScoreSelection()
        self.recorder: Recorder | None = None
        self._latest: dict[str, Alert] = {}

    @property
    def alerts(self) -> list[Alert]:
        """The latest message of each alert, in the order of their opening."""
        return list(self._latest.values())

    @property
    def progress(self) -> tuple[int, int | None]:
        """Bytes read, and bytes in all if that is known."""
        sizes = [each.size for each in self.inputs]
        return sum(each.position for each in self.inputs), None if None in sizes else sum(filter(None, sizes))

    def keep_history(self, settings: HistorySettings) -> None:
        from anomaly.history.recorder import Recorder  # only then is DuckDB loaded

        self.recorder = Recorder(settings, resumes=False)  # so that a second replay can fill in the rest
        self.engine.recorder = self.recorder

    def run(
        self,
        targets: Sequence[str] = (),
        scores: Path | None = None,
        on_batch: Callable[[], None] = lambda: None,
    ) -> None:
        """If an input fails midway, what came before is judged and sent, and then the error is raised."""
        with (
            FanOut(targets) as sinks,
            scores_file(scores, self.scored, self.engine.shared_bar) as self.engine.on_scores,
            ExitStack() as history,
        ):

            def deliver(alerts: list[Alert]) -> None:
                if alerts:
                    self._latest.update((alert["id"], alert) for alert in alerts)
                    sinks.send(alerts)

            failure, live = None, any(each.size is None for each in self.inputs)  # as a pipe may be
            try:
                with closing(read_ahead(read_inputs(self.inputs), self.stop)) as read:
                    batches = self._recorded(read, history)
                    for alerts in (
                        map(self.engine.feed, batches) if live else overlapped(self.engine, batches)
                    ):
                        deliver(alerts)
                        on_batch()
            except AnomalyError as error:
                failure = error
            if not self.engine.stages:
                failure = failure or self._nothing_usable()
            if self.engine.stages or not failure:
                deliver(self.engine.finish())
                history.close()
                sinks.describe(self.engine.with_silenced(self.overview()))
                self.finished = True
            if failure:
                raise failure

    def overview(self) -> Overview:
        overview = self.engine.overview()
        overview["inputs"] = [each.tally.as_json() for each in self.inputs]
        overview["captures"] = [
            str(each.path.resolve()) for each in self.inputs if each.path and each.is_capture
        ]
        if self.recorder:
            self.recorder.describe(overview)
        return overview

    def _recorded(self, batches: Iterator[Batch], closed_by: ExitStack) -> Iterator[Batch]:
        if not self.recorder:
            return batches
        from anomaly.history.taps import recorded

        closed_by.callback(self.recorder.close)
        return recorded(batches, self.recorder, self.inputs, self.engine.profile.input)

    def _nothing_usable(self) -> AnomalyError | None:
        """An input that is merely empty gets no verdict; one whose every record was unusable is an error."""
        causes = [f"{each.tally.name}: {warning}" for each in self.inputs for warning in each.tally.warnings]
        return AnomalyError("\n".join(["no record could be used", *causes])) if causes else None

    def save_reference(self, path: Path) -> None:
        overview = self.engine.overview()
        if overview["verdict"] != "judged":
            cause = overview["explanation"].removeprefix("No verdict: ").split(". ")[0].rstrip(".")
            if need := overview.get("checks", {}).get("other surges and drops"):
                cause = f"learning what is normal {need}, and the input has less"
            raise AnomalyError(f"{path} was not written: {cause}")
        save_reference(path, self.engine.learned())
