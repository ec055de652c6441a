"""Seeded simulations of the detector on five-minute series. benchmarks.detection runs them."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from anomaly.core.units import SECOND_NS
from anomaly.detect.alarms import alternatives
from anomaly.detect.alarms.record import HOLDING
from anomaly.detect.block import Block
from anomaly.detect.detector import Detector, Variant
from anomaly.detect.settings import DetectSettings
from anomaly.rates.points.metrics import SAMPLE_METRICS
from anomaly.rates.points.point import Role
from anomaly.rates.time.grid import Grid
from benchmarks.measure import print_table

DAY = 288
BUDGETS = {"1/day": 1, "1/week": 7, "1/month": 30}  # in days
_FIGURES = {"window mean": alternatives.MEAN, "P^I": alternatives.P1, "P^II": None, "P^IV": alternatives.P4}
VARIANTS = {
    name + " and patterns" * patterns: Variant(alternative, patterns)
    for name, alternative in _FIGURES.items()
    for patterns in (False, True)
} | {"P^II and patterns, without the reference chain": Variant(reference=False)}

Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
NOISES: dict[str, Draw] = {
    "Gaussian": lambda rng, shape: rng.normal(1000, 30, shape),
    "Poisson, mean 3": lambda rng, shape: rng.poisson(3, shape).astype(float),
    "log-normal": lambda rng, shape: rng.lognormal(5, 0.5, shape),
    "Student, 3 degrees": lambda rng, shape: 1000 + 20 * rng.standard_t(3, shape),
    "wandering": lambda rng, shape: 1000 + lfilter([15], [1, -0.95], rng.normal(size=shape), axis=0),
}


def openings(rates: np.ndarray, budget: str, variant: Variant | None = None) -> np.ndarray:
    """The slot and series of each alarm's first record."""
    slots, series = rates.shape
    detector = Detector(DetectSettings(false_alarms=budget), Grid(300 * SECOND_NS), SAMPLE_METRICS, variant)
    detector.assign(np.arange(series), np.full(series, Role.NAMED))
    alarms = detector.step(Block(np.arange(slots), rates[:, :, None], np.zeros(slots, bool)))
    slot, row, phase = (
        alarms[key][np.argsort(alarms["row"], kind="stable")] for key in ("slot", "row", "phase")
    )
    first = np.ones(len(slot), bool)
    first[1:] = (row[1:] != row[:-1]) | (phase[:-1] > HOLDING)
    return np.stack([slot[first], row[first]])


def noise(series: int, days: int = 60) -> None:
    rows = []
    for name, draw in NOISES.items():
        rates = draw(np.random.default_rng(1), (days * DAY, series))
        ratios = [
            openings(rates, budget).shape[1] / (series * days / period) for budget, period in BUDGETS.items()
        ]
        rows.append([name, *(f"{ratio:.2f}" for ratio in ratios)])
    print_table(f"False alarms over the budget, {series} series of {days} days", ["noise", *BUDGETS], rows)


def _bursts(length: int) -> dict[str, np.ndarray]:
    """Additions with a mean of zero, in standard deviations of the noise."""
    slots = np.arange(length)
    return {
        "1 slot in 4, +3": np.where(slots % 4 == 0, 3.0, -1.0),
        "2 slots in 8, +4": np.where(slots % 8 < 2, 4.0, -4 / 3),
        "4 slots in 8, +2": np.where(slots % 8 < 4, 2.0, -2.0),
        "4 slots in 16, +4": np.where(slots % 16 < 4, 4.0, -4 / 3),
        "nothing": np.zeros(length),
    }


def bursty(series: int, start: int = 10 * DAY, length: int = 64) -> None:
    calm, bursts, rows = (
        np.random.default_rng(2).normal(1000, 30, (start + length, series)),
        _bursts(length),
        [],
    )
    for name, variant in VARIANTS.items():
        shares = []
        for addition in bursts.values():
            rates = calm.copy()
            rates[start:] += 30 * addition[:, None]
            slot, row = openings(rates, "1/week", variant)
            shares.append(f"{len(set(row[slot >= start].tolist())) / series:.0%}")
        rows.append([name, *shares])
    print_table(f"Series that alarm within {length} slots of turning bursty", ["decided by", *bursts], rows)
