"""How high each series may go in one slot, for judging slots that are still open."""

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.detect.alarms.record import SURGE
from anomaly.detect.markov.states import FAST, SLOW
from anomaly.detect.series import SeriesState


@kernel
def find_bands(all_series: np.ndarray, slot: int, learning_slots: int, bands: np.ndarray) -> None:
    for k in range(len(bands)):
        series: SeriesState = all_series[k]
        baseline = series.baseline
        known = baseline.learned + series.asleep * (slot - series.last) >= learning_slots
        bands[k, 0] = baseline.forecasts[SLOW].expected if known else np.nan
        bands[k, 1] = series.calibration.tails[FAST, SURGE].limit + baseline.gap_margin if known else np.nan
