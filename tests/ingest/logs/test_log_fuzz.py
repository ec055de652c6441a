import os
import subprocess
import sys
from pathlib import Path


def test_damaged_logs_with_bounds_checks_on(tmp_path):
    """In a process of its own, because bounds checks are chosen when a kernel is compiled."""
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "0"}
    done = subprocess.run(
        [sys.executable, "-m", "tests.support.fuzz_logs", "600"],
        cwd=Path(__file__).parents[3],
        env=os.environ | checked,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-4000:]
