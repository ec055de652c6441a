"""Speed of anomaly.ld beside SciPy's SLSQP, and the simulations behind docs/estimator.md.

python -m benchmarks.estimator [--quick] [speed] [windows] [accuracy] [stalls] [underestimation] [capacity]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # both sides get one core; set before NumPy loads

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from anomaly import ld
from benchmarks import estimator_peer as peer
from benchmarks import estimator_studies as studies
from benchmarks.measure import print_table

LEVEL = 14.0
ACCURACY = 1e-4  # in the logarithms
PEER_TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-8)


def timed(call: Callable[[], Any], runs: int = 1) -> tuple[float, Any]:
    """The least CPU time of several runs, and the result."""
    least = np.inf
    for _ in range(runs):
        began = time.process_time()
        result = call()
        least = min(least, time.process_time() - began)
    return least, result


def estimate(case: peer.Case, **options: Any) -> ld.Estimate:
    return ld.Problem(case.counts, case.rates).estimate(case.service, case.buffer, **options)


def peer_seconds(solve: Callable[..., np.ndarray], case: peer.Case) -> float:
    """SLSQP's time for both minima, each at the loosest tolerance that turns out accurate enough."""
    ours, total = estimate(case), 0.0
    for ell, wanted in ((1.0, ours.log_p2), (2.0, ours.log_p3)):
        for tolerance in PEER_TOLERANCES:
            seconds, p = timed(
                partial(solve, case, ell, tolerance=tolerance), 2 if len(case.rates) <= 10 else 1
            )
            reached = peer.log_estimate_at(case, p, ell)
            if reached > wanted - ACCURACY:
                break
        if reached > wanted + ACCURACY:
            raise SystemExit(f"SLSQP found a better minimum: {reached} against {wanted}")
        total += seconds
    return total


def speed(quick: bool) -> None:
    # How many problems SLSQP gets, as posed and tuned. Its steps are cubic in the states squared.
    compared = {5: (9, 9), 10: (9, 9), 25: (1, 9), 50: (0, 1), 100: (0, 0)}
    if quick:
        compared = {5: (3, 3), 10: (3, 3), 25: (0, 1), 50: (0, 0), 100: (0, 0)}
    rng, rows = np.random.default_rng(1), []
    for states, counts in compared.items():
        cases = [peer.random_case(rng, states, 10 * states**2, LEVEL) for _ in range(3 if quick else 9)]
        one = np.array([timed(partial(estimate, case, restarts=0), 20)[0] for case in cases])
        default = np.array([timed(partial(estimate, case), 10)[0] for case in cases])
        rows.append([states, f"{np.median(one) * 1e3:.3g} ms", f"{np.median(default) * 1e3:.3g} ms"])
        for solve, count in zip((peer.slsqp_as_posed, peer.slsqp_tuned), counts, strict=True):
            if not count:
                rows[-1] += ["not run", ""]
                continue
            theirs = np.array([peer_seconds(solve, case) for case in cases[:count]])
            ratios = " / ".join(f"{np.median(theirs / ours[:count]):,.0f}" for ours in (one, default))
            rows[-1] += [f"{np.median(theirs) * 1e3:,.0f} ms", ratios]
    header = ["states", "one start", "default", "SLSQP as posed", "ratios", "SLSQP tuned", "ratios"]
    print_table(
        "All four estimates, median CPU time from Python; ratios to one start / default", header, rows
    )


def windows(quick: bool) -> None:
    rng, rows = np.random.default_rng(2), []
    source = ld.MarkovProcess(rng.dirichlet(np.full(8, 2.0), 8), np.arange(8.0))
    path, _ = source.sample(3000 if quick else 20_000, rng)
    service = source.mean + 1
    buffer = LEVEL / ld.theta_star(source, service)
    for window in (60, 500):
        slide = partial(ld.estimate_windows, path, np.arange(8.0), service, buffer, window=window)
        searched, best = timed(partial(slide, warm=False, restarts=4), 2)
        cold, _ = timed(partial(slide, warm=False), 3)
        warm, found = timed(slide, 3)
        times = (f"{seconds / len(best.log_p2) * 1e6:.0f} µs" for seconds in (warm, cold, searched))
        rows.append([window, *times, f"{np.mean(found.log_p2 < best.log_p2 - ACCURACY):.2%}"])
    header = ["window", "warm", "cold", "cold, 4 restarts", "warm ends in a local minimum"]
    print_table("Sliding windows at 8 states, CPU time a window for all four estimates", header, rows)


PARTS = {
    "speed": speed,
    "windows": windows,
    "accuracy": studies.accuracy,
    "stalls": studies.stalls,
    "underestimation": studies.underestimation,
    "capacity": studies.capacity,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer and smaller problems")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.quick)


if __name__ == "__main__":
    main()
