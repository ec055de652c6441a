"""The file that `anomaly learn` writes and `--reference` reads."""

from pathlib import Path

from anomaly.core.errors import AnomalyError
from anomaly.core.state import MAGIC, State, StoredFormat, write_atomically
from anomaly.core.units import SECOND_NS, format_duration
from anomaly.ingest.records import Batch
from anomaly.migrations import version_1
from anomaly.rates.settings import RateSettings
from anomaly.rates.time.timing import Timing, choose_timing

REFERENCE = StoredFormat("reference", version_1.reference)


def save_reference(path: Path, learned: State) -> None:
    write_atomically(path, REFERENCE.encode(learned))


class Reference:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                head = file.read(len(MAGIC))
                self.learned = REFERENCE.decode(head + file.read() if head == MAGIC else head)
        except AnomalyError as error:
            raise type(error)(f"{path}: {error}; `anomaly learn` writes one") from None
        except OSError as error:
            raise AnomalyError(f"{path}: {error.strerror}") from None

    def timing_for(self, batch: Batch, settings: RateSettings) -> Timing:
        """The reference's slot, which the input must be able to fill."""
        learned, own = Timing(*self.learned["timing"]), choose_timing(batch, settings)
        if learned.kind != own.kind:
            raise AnomalyError(f"{self.path}: learned from {learned.noun}, so it cannot judge {own.noun}")
        conflict = own.slot_ns != learned.slot_ns if settings.slot else batch.step_ns > learned.slot_ns
        if conflict:
            has, needs = (format_duration(timing.slot_ns / SECOND_NS) for timing in (learned, own))
            raise AnomalyError(f"{self.path}: learned with slots of {has}, but this run has slots of {needs}")
        return Timing(own.kind, learned.slot_ns, batch.phase_ns % learned.slot_ns)
