"""Compiles the largest kernels in other processes, while the first compiles those that read its input."""

import atexit
import os
import subprocess
import sys


def compile_ahead() -> None:
    for part in _PARTS if (os.cpu_count() or 1) > 1 else ():
        quiet = subprocess.DEVNULL
        helper = subprocess.Popen([sys.executable, "-P", "-m", __name__, part], -1, None, quiet, quiet, quiet)
        atexit.register(_end, helper)


def _end(helper: "subprocess.Popen[bytes]") -> None:
    helper.kill()
    helper.wait()


def _sweep() -> None:
    import numpy as np

    from anomaly.ingest.records import Batch, Samples
    from anomaly.runtime.engine import Engine
    from anomaly.runtime.profile import Profile

    engine, times = Engine(Profile()), np.arange(4) * 10**9
    engine.feed(Batch("samples", Samples(times, np.zeros(4, np.int32), np.ones(4), ("any",)), 10**9))
    engine.finish()


def _estimator() -> None:
    from numba import float64, typeof

    from anomaly.detect.markov.windows import new_chain
    from anomaly.ld.kernels import overflow, robust_bandwidth

    chain = typeof(new_chain())
    robust_bandwidth.compile((chain, float64, float64))  # type: ignore[attr-defined]
    overflow.compile((chain, float64, float64, float64))  # type: ignore[attr-defined]


_PARTS = {"sweep": _sweep, "estimator": _estimator}

if __name__ == "__main__":
    _PARTS[sys.argv[1]]()
