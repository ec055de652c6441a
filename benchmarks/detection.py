"""Detection quality: the labelled suites, the budget, and what the estimator and the pattern tests add.

python -m benchmarks.detection [--quick] [--only scores|budget|reference|ablation|bursty] [--suites FOLDER]
"""

import argparse
import runpy
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from anomaly.detect.detector import Detector, Variant
from anomaly.runtime.profile import Profile
from anomaly.runtime.replay import Replay
from benchmarks.detection_studies import BUDGETS, VARIANTS, bursty, noise
from benchmarks.measure import print_table

SUITES = ("isp", "abilene", "services", "nab", "cloud", "darpa", "kpi", "esnet")
PARTS = ("scores", "budget", "reference", "ablation", "bursty")
SWEEP = ("1/month", "2/month", "3/month", "1/week", "2/week", "3/week", "1/day")
FALSE_RATES = (0.4, 0.7, 1.0)


class Suites:
    """The suites and their own scorer, with the replays run in this process so that a variant can be set."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self.scorer = runpy.run_path(str(folder / "score.py"))
        self.each = [self.scorer["Suite"](folder / name) for name in names]
        self.point_weeks = sum(suite.days for suite in self.each) / 7

    def judge(self, suite: Any, budget: str) -> dict[str, Any]:
        opened: dict[str, list[str]] = {}
        for name in suite.files:
            replay = Replay([suite.folder / name], Profile().updated({"detect.false_alarms": budget}))
            replay.run()
            for alert in replay.alerts:
                point = "*" if "*" in suite.series else alert["point"]
                opened.setdefault(point, []).append(alert["detected_at"])
        return suite.judge({point: self.scorer["seconds"](times) for point, times in opened.items()})

    def totals(self, budget: str) -> tuple[int, float]:
        """Events caught, and false alerts per point-week."""
        results = [self.judge(suite, budget) for suite in self.each]
        return sum(r["caught"] for r in results), sum(r["false"] for r in results) / self.point_weeks


def scores(suites: Suites) -> None:
    rows = []
    for suite in suites.each:
        result = suites.judge(suite, "1/week")
        peers = {peer.__name__: suite.peer(peer, result["false"]) for peer in suites.scorer["PEERS"]}
        best = max(peers, key=peers.__getitem__)
        caught = f"{result['caught']} of {int(suite.events.scored.sum())}"
        false = f"{result['false']} in {suite.days / 7:.1f}"
        pace = result["median_delay_slots"], result["alerts_per_caught"]
        rows.append([suite.folder.name, caught, f"{peers[best]} ({best})", false, *pace])
    header = ["suite", "caught", "best peer", "false, in point-weeks", "median delay", "alerts per event"]
    print_table("Default settings; each peer is allowed as many false alerts", header, rows)


def budget(suites: Suites) -> None:
    rows = []
    for name, days in BUDGETS.items():
        caught, false = suites.totals(name)
        rows.append([name, f"{false * days / 7:.2f}", caught])
    print_table("The suites", ["budget", "false alerts over the budget", "events caught"], rows)


def reference(suites: Suites) -> None:
    rows = []
    for name, variant in (("with", Variant()), ("without", Variant(reference=False))):
        with patch("anomaly.runtime.watcher.Detector", partial(Detector, variant=variant)):
            caught, false = suites.totals("1/week")
        rows.append([name, caught, round(false * suites.point_weeks)])
    print_table("Default settings", ["the reference chain's condition", "caught", "false"], rows)


def ablation(suites: Suites, budgets: Sequence[str]) -> None:
    rows = []
    for name, variant in VARIANTS.items():
        with patch("anomaly.runtime.watcher.Detector", partial(Detector, variant=variant)):
            caught, false = np.array([suites.totals(each) for each in budgets]).T
        order = np.argsort(false)
        level = np.interp(FALSE_RATES, false[order], caught[order], np.nan, np.nan)
        rows.append([name, *(f"{each:.0f}" for each in level)])
    header = ["decided by", *(f"at {rate:g}" for rate in FALSE_RATES)]
    print_table("Events caught, interpolated to equal false alerts per point-week", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two suites, and fewer budgets and series")
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--suites", type=Path, default=Path("../shared/detection"), metavar="FOLDER")
    arguments = parser.parse_args()
    quick, parts = arguments.quick, [arguments.only] if arguments.only else PARTS
    if arguments.suites.is_dir():
        suites = Suites(arguments.suites, SUITES[:2] if quick else SUITES)
        if "scores" in parts:
            scores(suites)
        if "budget" in parts:
            budget(suites)
        if "reference" in parts:
            reference(suites)
        if "ablation" in parts:
            ablation(suites, SWEEP[::3] if quick else SWEEP)
    else:
        print(f"{arguments.suites} is absent, so only generated traffic is judged.")
    if "budget" in parts:
        noise(20 if quick else 200)
    if "bursty" in parts:
        bursty(40 if quick else 400)


if __name__ == "__main__":
    main()
