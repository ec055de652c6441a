"""Seeded simulations of the estimators. benchmarks.estimator runs them."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from anomaly import ld
from anomaly.detect.alarms.record import OVER, RECOVERED
from anomaly.detect.block import Block
from anomaly.detect.capacity.detector import CapacityDetector
from anomaly.detect.capacity.settings import Link
from anomaly.rates.time.grid import Grid
from benchmarks import estimator_peer as peer
from benchmarks.measure import print_table

TRUE_OVERFLOW = 1e-6
SOURCE = [[0.9, 0.08, 0.02], [0.2, 0.7, 0.1], [0.1, 0.3, 0.6]], [1.0, 4.0, 10.0]
SERVICE = 5.0


def cases(seed: int, count: int, sizes: list[int], slots_per_state: list[int]) -> Iterator[peer.Case]:
    rng = np.random.default_rng(seed)
    for k in range(count):
        states, level = int(rng.choice(sizes)), float(rng.choice([7, 14, 28]))
        shape = peer.SHAPES[k % len(peer.SHAPES)]
        yield peer.random_case(rng, states, states * int(rng.choice(slots_per_state)), level, shape)


def accuracy(quick: bool) -> None:
    rng, gaps, single = np.random.default_rng(3), [], []
    for case in cases(3, 20 if quick else 600, [2, 3, 4, 5, 6, 8], [5, 12, 40, 400]):
        problem = ld.Problem(case.counts, case.rates)
        ours = problem.minimise(case.service, case.buffer).log_p
        gaps.append(ours - peer.best_of_starts(case, 4, rng))
        single.append(ours - problem.minimise(case.service, case.buffer, restarts=0).log_p)
    counts = [int(np.sum(np.array(values) > 1e-4)) for values in (np.negative(gaps), gaps, single)]
    header = ["problems", "SLSQP is better", "the default is better", "the default beats its own first start"]
    print_table("log P^II against SLSQP from four starts, to 1e-4", header, [[len(gaps), *counts]])


def stalls(quick: bool) -> None:
    stalled, digits = [], []
    for per_state in (12, 40, 400, 4000):
        boundary, short, fourth = [], {"A": [], "B": []}, {"A": [], "B": [], "repaired": []}
        three_decimals = []
        for case in cases(4, 25 if quick else 300, [3, 5, 8], [per_state]):
            problem = ld.Problem(case.counts, case.rates)
            best = problem.minimise(case.service, case.buffer)
            boundary.append(best.theta == 0)
            for solver in fourth:
                found = problem.minimise(case.service, case.buffer, solver=solver)
                error = abs(found.trace[:5][-1].log_p - best.log_p)
                fourth[solver].append(error < 5e-4)
                if solver in short:
                    short[solver].append(best.log_p - found.log_p)
                if solver == "A":
                    three_decimals.append(error / case.counts.sum() < 5e-4)
        low = {solver: np.array(gaps) > math.log(1.01) for solver, gaps in short.items()}
        shares = (f"{np.mean(part):.0%}" for part in (boundary, low["A"], low["B"]))
        worst = f"{math.exp(max(short['B'])):.3g} times"
        stalled.append([per_state, *shares, worst, int(np.sum(low["B"] & ~np.array(boundary)))])
        digits.append([per_state, *(f"{np.mean(part):.0%}" for part in (three_decimals, *fourth.values()))])
    header = ["slots per state", "minimum on the boundary", "A low by over 1%", "B low by over 1%"]
    print_table(
        "P^II by the published algorithms", [*header, "B at worst", "B's misses off the boundary"], stalled
    )
    header = [
        "slots per state",
        "A, the paper's objective",
        "A, log P^II",
        "B, log P^II",
        "repaired, log P^II",
    ]
    print_table("Right to three decimals after four iterations", header, digits)


def underestimation(quick: bool) -> None:
    """The truth is exp(-U theta*) of the true chain, which is what the estimators converge to."""
    source, rng, rows = ld.MarkovProcess(*SOURCE), np.random.default_rng(5), []
    truth = math.log(TRUE_OVERFLOW)
    buffer = -truth / ld.theta_star(source, SERVICE)
    for n in (100, 300, 1000, 10_000, 100_000):
        logs = []
        for _ in range(50 if quick else 2000):
            problem = ld.Problem(ld.count_transitions(source.sample(n + 1, rng)[0], 3), SOURCE[1])
            found = [problem.estimate(SERVICE, buffer, mu) for mu in (1, 2, 3)]
            logs.append([found[0].log_p1, found[0].log_p2, *(each.log_p4 for each in found)])
        errors = np.array(logs) - truth
        cells = (f"{np.mean(error < 0):.1%} ({np.mean(error < -math.log(10)):.1%})" for error in errors.T)
        rows.append([f"{n:,}", *cells, f"{math.exp(np.median(errors[:, 3])):,.1f}"])
    header = ["n", "P^I", "P^II", "P^IV(1)", "P^IV(2)", "P^IV(3)", "median P^IV(2) / truth"]
    print_table("Samples below the truth (and below a tenth of it)", header, rows)


def _bursts(rng: np.random.Generator, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """On and off, with these probabilities in each slot."""
    on, loads = False, []
    for draw, start, end in zip(rng.random(len(starts)), starts, ends, strict=True):
        on = draw >= end if on else draw < start
        loads.append(1.5 if on else 0.2)
    return np.array(loads)


def capacity(quick: bool) -> None:
    """Loads are in capacities, and buffers in slots of service."""
    slots = np.arange(1500)
    climb, ones = (slots - 600).clip(0), np.ones(len(slots))
    scenarios: dict[str, tuple[float, Callable[[np.random.Generator], np.ndarray]]] = {
        "climb of 2% a slot": (0.08, lambda rng: rng.normal(0.4 + 0.02 * climb.clip(0, 50), 0.02)),
        "climb of 0.1% a slot": (0.08, lambda rng: rng.normal(0.4 + 0.001 * climb, 0.02)),
        "bursts that lengthen": (20, lambda rng: _bursts(rng, 0.05 * ones, 0.6 * 0.996**climb)),
        "step to 120%": (5, lambda rng: rng.normal(0.4 + 0.8 * (climb > 0), 0.02)),
        "step to 300%": (0.08, lambda rng: rng.normal(0.4 + 2.6 * (climb > 0), 0.02)),
        "steady at 70%": (0.08, lambda rng: rng.normal(0.7 * ones, 0.05)),
        "steady short bursts": (20, lambda rng: _bursts(rng, 0.05 * ones, 0.6 * ones)),
    }
    rng, rows, runs = np.random.default_rng(6), [], 10 if quick else 200
    for name, (buffer, draw) in scenarios.items():
        leads, alarms = [], []
        for _ in range(runs):
            loads, detector = draw(rng), CapacityDetector(Grid(10**9))
            detector.watch(0, Link(capacity=1, buffer=buffer), 0)
            found = detector.step(Block(slots, loads[:, None, None], np.zeros(len(slots), bool)))
            alarms.append((found["phase"][:-1] == RECOVERED).sum() + (len(found) > 0))
            net = np.append(0, np.cumsum(loads - 1))
            if len(full := np.flatnonzero((net - np.minimum.accumulate(net))[1:] > buffer)):
                # The warning that counts is the alarm that was still open at the overflow.
                before = found[found["slot"] <= full[0]]
                since = before["slot"][before["phase"] == RECOVERED].max(initial=-1)
                over = before["slot"][(before["phase"] == OVER) & (before["slot"] > since)]
                leads.append(full[0] - over.min(initial=full[0]))
        early = [f"{np.mean(np.array(leads) > 0):.0%}", f"{np.median(leads):.0f}"] if leads else ["", ""]
        rows.append([name, buffer, f"{len(leads) / runs:.0%}", *early, f"{np.mean(alarms):.2f}"])
    header = ["traffic", "buffer, slots", "overflows", "warned in an earlier slot", "median lead, slots"]
    print_table("Capacity alarms over 1,500 slots, target 1e-6", [*header, "alarms a run"], rows)
