"""The timing and number of shards, which all workers of a cluster share."""

from dataclasses import replace
from typing import NamedTuple

from anomaly.ingest.records import Batch
from anomaly.rates.time.timing import Timing


class ClusterPlan(NamedTuple):
    timing: Timing
    shards: int
    sample_grid: tuple[int, int] = (0, 0)  # the step and phase of rate samples that do not state theirs

    def stamped(self, batch: Batch) -> Batch:
        if batch.kind != "samples" or batch.step_ns:
            return batch
        return replace(batch, step_ns=self.sample_grid[0], phase_ns=self.sample_grid[1])
