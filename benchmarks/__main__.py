"""Runs the benchmarks one after another: `python -m benchmarks [NAME...] [--quick]`."""

import argparse
import subprocess
import sys

NAMES = (
    "replay",
    "delay",
    "history",
    "scale",
    "captures",
    "exports",
    "logs",
    "detection",
    "estimator",
    "console",
    "streaming",
    "cluster",
    "soak",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all by default")
parser.add_argument("--quick", action="store_true", help="small inputs, to see that they work")
arguments = parser.parse_args()
failed = []
for name in arguments.names or NAMES:
    print(f"\n## {name}", flush=True)
    if subprocess.run(
        [sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * arguments.quick]
    ).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
