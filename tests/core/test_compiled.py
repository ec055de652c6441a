import os
import subprocess
import sys

import pytest

CALLEE = "from anomaly.core.compiled import inlined\n@inlined\ndef step():\n    return {}\n"
CALLER = """
from anomaly.core.compiled import kernel
from toy.callee import step
@kernel
def go():
    return step()
"""
RUN = """
import sys
from toy.caller import go
print(go(), sum(go.stats.cache_hits.values()), "numba.np.linalg" in sys.modules)
"""


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/callee.py").write_text(CALLEE.format(1))
    (tmp_path / "toy/caller.py").write_text(CALLER)
    return tmp_path / "toy"


def run(toy, user_cache):
    """The kernel's result, whether it came from the cache, and whether numba loaded its compiler."""
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env["XDG_CACHE_HOME"] = str(user_cache)
    command = [sys.executable, "-B", "-c", RUN]
    return subprocess.run(
        command, cwd=toy.parent, env=env, capture_output=True, text=True, check=True
    ).stdout.split()


def test_the_cache_is_quick_and_notices_a_changed_callee(toy, tmp_path):
    assert run(toy, tmp_path) == ["1", "0", "True"]
    assert run(toy, tmp_path) == ["1", "1", "False"]
    (toy / "callee.py").write_text(CALLEE.format(2))
    assert run(toy, tmp_path) == ["2", "0", "True"]


def test_an_install_that_cannot_be_written_uses_the_users_cache_or_none(toy, tmp_path):
    (toy / "__pycache__").write_text("a file in its place stops even root")
    assert [run(toy, tmp_path / "cache")[:2] for _ in range(2)] == [["1", "0"], ["1", "1"]]
    assert run(toy, toy / "__pycache__")[:2] == ["1", "0"]
