"""Compiles the largest kernels in other processes, while the first compiles those that read its input."""

import atexit
import gc
import os
import subprocess
import sys


def compile_ahead() -> None:
    for part in PARTS if (os.cpu_count() or 1) > 1 else ():
        quiet = subprocess.DEVNULL
        helper = subprocess.Popen([sys.executable, "-P", "-m", __name__, part], -1, None, quiet, quiet, quiet)
        atexit.register(_end, helper)


def _end(helper: "subprocess.Popen[bytes]") -> None:
    helper.kill()
    helper.wait()


def _sweep() -> None:
    import numpy as np

    from anomaly.detect.block import Block
    from anomaly.detect.detector import Detector
    from anomaly.detect.settings import DetectSettings
    from anomaly.rates.points.metrics import RECORD_METRICS
    from anomaly.rates.time.grid import Grid

    block = Block(np.arange(2), np.ones((2, 1, len(RECORD_METRICS))), np.zeros(2, bool))
    Detector(DetectSettings(), Grid(10**9), RECORD_METRICS).step(block)


def _behaviours() -> None:
    import numpy as np

    from anomaly.detect.behaviour.monitor import BehaviourMonitor
    from anomaly.detect.settings import DetectSettings
    from anomaly.rates.points.inside import InsideNetworks
    from anomaly.rates.sums.conversations import CONVERSATION
    from anomaly.rates.time.grid import Grid

    monitor = BehaviourMonitor(DetectSettings(), Grid(10**9))
    monitor.step(np.zeros(2, CONVERSATION), InsideNetworks(None).table)


PARTS = {"sweep": _sweep, "behaviours": _behaviours}

if __name__ == "__main__":
    gc.disable()  # it would sift the compiler's many objects for a tenth of the time
    if sys.argv[1] != "sweep" and hasattr(os, "nice"):
        os.nice(5)  # the sweep takes longest, and is needed first
    PARTS[sys.argv[1]]()
