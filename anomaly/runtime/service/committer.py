"""The commit order. Whatever moment a crash picks, the next start ends with the same alerts, each once.

1. The step's dead letters go into the outbox, since step 3 moves the source's position past them.
2. The engine makes the step, which may raise alerts.
3. The step is appended to the journal: its records, the source's position, and any idle or flush decision.
   If it raised alerts, the journal is synced.
4. The alerts go into the outbox, synced. One that is there already is ignored.
5. Each sink's thread delivers them and then moves its cursor. Between those two, the sink itself knows:
   a topic by the bookmark in its transaction, a file by its last line.
6. Now and then a checkpoint takes the place of the journal so far. First the history, which is written
   every few seconds with the number of steps that it holds, is brought up to date.

A start loads the newest sound checkpoint, and makes the journal's steps again through 2 and 4. Those that
the history lacks are added to it.
"""

import logging
import time

from anomaly.alerts.message import Alert
from anomaly.runtime.service.checkpoints import Checkpoints
from anomaly.runtime.service.delivery import Delivery
from anomaly.runtime.service.folder import StateFolder
from anomaly.runtime.service.journalled_history import JournalledHistory
from anomaly.runtime.service.pipeline import Pipeline
from anomaly.runtime.service.step import Step
from anomaly.runtime.service.step_runner import StepRunner, profile_state

log = logging.getLogger(__name__)


class Committer:
    """Without a folder, steps 3 and 6 are left out."""

    def __init__(self, pipeline: Pipeline, folder: StateFolder | None, delivery: Delivery) -> None:
        self.runner = StepRunner(pipeline.profile, pipeline.reference)
        self.folder = folder
        self.checkpoints = Checkpoints(folder, pipeline.checkpoint_every) if folder else None
        self._profile, self._delivery = pipeline.profile, delivery
        self.history = JournalledHistory(pipeline.history, folder) if pipeline.history else None
        self.runner.engine.recorder = self.history.recorder if self.history else None

    def recover(self) -> None:
        if not (self.folder and self.checkpoints):
            return
        folder, runner, was_new = self.folder, self.runner, self.folder.is_new
        folder.load_checkpoint(runner.restore)
        began = time.monotonic()
        for step in folder.journalled_steps():
            self._delivery.add_alerts(folder.steps, runner.apply(step))
            self._keep(folder.steps, step)
        if self.history:
            self.history.recovered()
        self.checkpoints.work_seconds = time.monotonic() - began
        if not was_new:
            redone = folder.steps - folder.checkpointed
            message = (
                f"resumed from {folder.path}: checkpoint {folder.checkpointed} and {redone:,} more steps"
            )
            log.info(message, extra={"event": "resumed", "checkpoint": folder.checkpointed, "steps": redone})
        if runner.engine.profile != self._profile:
            message = "the profile has changed; points that it leaves as they were keep what they had learned"
            log.info(message, extra={"event": "profile-changed"})
        folder.begin_journal()
        self.commit(Step(profile=profile_state(self._profile)))

    def commit(self, step: Step) -> list[Alert]:
        number = self.folder.steps if self.folder else 0
        self._delivery.add_dead_letters(number, step.dead_letters)
        began = time.monotonic()
        alerts = self.runner.apply(step)
        if self.folder and self.checkpoints:
            self.checkpoints.work_seconds += time.monotonic() - began
            self.folder.append(step, sync=bool(alerts))
        self._delivery.add_alerts(number, alerts)
        self._keep(number, step)
        return alerts

    def checkpoint(self, last: bool = False) -> None:
        """If one is due; the `last` always, and it is waited for."""
        is_due = last or bool(self.checkpoints and self.checkpoints.is_due())
        if self.history:
            self.history.flush(fully=is_due)
        if self.checkpoints and is_due:
            self.checkpoints.begin(self.runner.snapshot)
            if last:
                self.checkpoints.wait()

    def trim(self) -> None:
        self._delivery.outbox.forget(self.folder.kept_from if self.folder else 1)

    def close(self) -> None:
        if self.checkpoints:
            self.checkpoints.close()
        if self.history:
            self.history.recorder.close()

    def _keep(self, number: int, step: Step) -> None:
        if self.history:
            self.history.add(number, step)
