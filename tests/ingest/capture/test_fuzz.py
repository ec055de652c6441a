import subprocess
import sys
from pathlib import Path


def test_mutated_captures_cause_no_crash_hang_or_read_out_of_bounds():
    command = [sys.executable, "-m", "tests.support.capture_fuzz", "300"]
    result = subprocess.run(
        command, cwd=Path(__file__).parents[3], capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stderr
