"""How an input's time is cut up, decided once from its first batch."""

from typing import NamedTuple

from anomaly.core.errors import AnomalyError
from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Batch, Kind
from anomaly.rates.points.metrics import RECORD_METRICS, SAMPLE_METRICS
from anomaly.rates.settings import RateSettings
from anomaly.rates.time.grid import Grid

# Flows are reported up to an active timeout (usually 60 s) and an idle timeout (15 s) after they begin.
_SLOT_SECONDS = {"packets": 1, "flows": 5, "samples": 60}
_LATENESS_SECONDS = {"packets": 1, "flows": 90, "samples": 0}
FLOW_LATENESS_NS = _LATENESS_SECONDS["flows"] * SECOND_NS
_NOUNS = {"packets": "packets", "flows": "flow records", "samples": "rate series"}


class Timing(NamedTuple):
    kind: Kind
    slot_ns: int
    phase_ns: int

    @property
    def grid(self) -> Grid:
        return Grid(self.slot_ns, self.phase_ns)

    @property
    def metrics(self) -> tuple[str, ...]:
        return SAMPLE_METRICS if self.kind == "samples" else RECORD_METRICS

    @property
    def noun(self) -> str:
        return _NOUNS[self.kind]

    def lateness_ns(self, settings: RateSettings) -> int:
        if settings.lateness is not None:
            return round(settings.lateness * SECOND_NS)
        return _LATENESS_SECONDS[self.kind] * SECOND_NS or self.slot_ns

    def check(self, batch: Batch) -> None:
        if (batch.kind == "samples") != (self.kind == "samples"):
            raise AnomalyError(f"{_NOUNS[batch.kind]} cannot follow {self.noun} in one run; run them apart")


def choose_timing(batch: Batch, settings: RateSettings) -> Timing:
    slot_ns = _SLOT_SECONDS[batch.kind] * SECOND_NS
    if settings.slot is not None:
        slot_ns = round(settings.slot * SECOND_NS)
    elif batch.step_ns and (batch.kind == "samples" or batch.step_ns > slot_ns):
        slot_ns = batch.step_ns
    elif batch.step_ns:
        slot_ns += -slot_ns % batch.step_ns  # a whole number of steps, or the slots would beat against them
    return Timing(batch.kind, slot_ns, batch.phase_ns % slot_ns)
