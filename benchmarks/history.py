"""What keeping the traffic costs a replay, and how soon a host's day comes back out of many flows."""

import argparse
import tempfile
import time
from pathlib import Path

from anomaly.core.units import DAY_SECONDS
from anomaly.history.queries import TrafficHistory
from anomaly.history.question import Question
from benchmarks.flow_exports import write_ipfix_file
from benchmarks.measure import ANOMALY, measure, print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the flows")
    parser.add_argument("--flows", type=int, default=100_000_000, help="in one day")
    arguments = parser.parse_args()
    count = arguments.flows // 10**arguments.quick
    with tempfile.TemporaryDirectory() as name:
        flows, kept = Path(name, "flows.ipfix"), Path(name, "history")
        write_ipfix_file(flows, count, DAY_SECONDS)
        plain, keeping = (measure([*ANOMALY, "replay", flows, *more]) for more in ([], ["--history", kept]))
        history = TrafficHistory(kept)
        host = history.totals(Question(by="src", limit=1))["groups"][0]["key"]
        began = time.perf_counter()
        history.totals(Question.model_validate({"address": host, "by": "peer", "limit": 20}))
        seconds = time.perf_counter() - began
        size = sum(path.stat().st_size for path in kept.rglob("*.parquet"))
    rows = [
        ["replay", f"{plain.seconds:.1f} s"],
        ["with history", f"{keeping.seconds:.1f} s ({keeping.seconds / plain.seconds:.2f} times)"],
        ["the busiest host's peers over the day", f"{seconds:.2f} s"],
        ["on disk", f"{size / count:.1f} bytes a flow"],
    ]
    print_table(f"{count:,} flows in a day", ["work", "cost"], rows)


if __name__ == "__main__":
    main()
