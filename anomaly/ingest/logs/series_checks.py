"""Warnings for a rate series that looks like a counter, or like several series mixed."""

from collections.abc import Iterator

import numpy as np

from anomaly.ingest.records import Samples

_LEAST_RISES = 100  # no real rate climbs for so long without one dip
_CLASHING_SHARE = 0.25  # the odd repeat is a poller's retry, or a clock that went back


def series_warnings(samples: Samples) -> Iterator[str]:
    order = np.lexsort((samples.start_ns, samples.point))
    points = samples.point[order]
    same_point = np.diff(points) == 0
    later, change = np.diff(samples.start_ns[order]) > 0, np.diff(samples.value[order])

    def count(pairs: np.ndarray) -> np.ndarray:
        return np.bincount(points[1:][same_point & pairs], minlength=len(samples.names))

    clashes = count(~later & (change != 0))
    clashing = (clashes > 1) & (clashes > _CLASHING_SHARE * count(np.ones_like(later)))
    if clashing.any():
        yield (
            f"{samples.names[clashing.argmax()]!r} often has several values at one time, which are averaged; "
            "if a column tells different series apart, give --column point=NAME"
        )
    counters = count(later & (change > 0)) >= _LEAST_RISES * (1 + count(change < 0))
    if counters.any():
        yield (
            f"{samples.names[counters.argmax()]!r} hardly ever falls, like a running counter, but is judged "
            "as a rate; give the counter's increase per second instead"
        )
