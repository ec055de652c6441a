"""The timing and number of shards, which all workers of a cluster share."""

from typing import NamedTuple

from anomaly.rates.time.timing import Timing


class ClusterPlan(NamedTuple):
    timing: Timing
    shards: int
    sample_grid: tuple[int, int] = (0, 0)  # the step and phase of rate samples that do not state theirs
