import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import anomaly
from anomaly.ld.core import compiled, numba_cache, numba_linking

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
# A numba that works as well, in which one private method has another name.
RENAMED = """
from numba.core.caching import IndexDataCacheFile as Files
Files._file_name, source = Files._data_name, Files.save.__code__
del Files._data_name
names = tuple(name.replace("_data_name", "_file_name") for name in source.co_names)
Files.save.__code__ = source.replace(co_names=names)
"""


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/callee.py").write_text(CALLEE.format(1))
    (tmp_path / "toy/caller.py").write_text(CALLER)
    return tmp_path / "toy"


def run(toy, user_cache, before=""):
    """The kernel's result, whether it came from the cache, and whether numba loaded its compiler."""
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env["XDG_CACHE_HOME"] = str(user_cache)
    command = [sys.executable, "-B", "-c", before + RUN]
    return subprocess.run(
        command, cwd=toy.parent, env=env, capture_output=True, text=True, check=True
    ).stdout.split()


def test_the_cache_is_quick_and_notices_a_changed_callee(toy, tmp_path):
    assert run(toy, tmp_path) == ["1", "0", "True"]
    assert run(toy, tmp_path) == ["1", "1", "False"]
    (toy / "callee.py").write_text(CALLEE.format(2))
    assert run(toy, tmp_path) == ["2", "0", "True"]


def test_a_callee_gets_no_machine_code_of_its_own_until_python_calls_it(toy, tmp_path):
    both = "from toy.caller import *\nprint(go(), len(step.signatures), step(), len(step.signatures))\n"
    assert run(toy, tmp_path, both)[:4] == ["1", "0", "1", "1"]


def test_an_install_that_cannot_be_written_uses_the_users_cache_or_none(toy, tmp_path):
    (toy / "__pycache__").write_text("a file in its place stops even root")
    assert [run(toy, tmp_path / "cache")[:2] for _ in range(2)] == [["1", "0"], ["1", "1"]]
    assert run(toy, toy / "__pycache__")[:2] == ["1", "0"]


def test_numba_still_has_the_private_parts_that_we_use():
    advice = "numba's internals changed, so kernels are slower: mend anomaly/ld/core/compiled.py"
    for option in "_nrt", "no_cpython_wrapper", "no_cfunc_wrapper":
        assert compiled.knows_option(option), advice
    try:
        numba_cache.mended_cache()
        numba_linking.linking_jit()
    except (ImportError, AttributeError) as error:
        pytest.fail(f"{advice} ({error})")


def test_other_internals_fall_back_on_the_ordinary_cache(toy, tmp_path):
    assert [run(toy, tmp_path, RENAMED) for _ in range(2)] == [["1", "0", "True"], ["1", "1", "True"]]


def test_three_modules_import_numbas_private_parts():
    private = re.compile(r"numba\.core(?! import event)")  # events are documented
    sources = Path(anomaly.__file__).parent.rglob("*.py")
    importing = {path.stem for path in sources if private.search(path.read_text())}
    assert importing == {"compiled", "numba_cache", "numba_linking"}


AHEAD = """
from anomaly.detect.behaviour.monitor import _judge
from anomaly.detect.sweep import sweep
from anomaly.runtime.compile_ahead import PARTS
from anomaly.runtime.service.precompile import precompile
for work in (*PARTS.values(), precompile):
    work()
    print(len(sweep.signatures), len(_judge.signatures))
"""


def test_what_is_compiled_ahead_is_what_the_engine_then_needs():
    done = subprocess.run([sys.executable, "-c", AHEAD], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == ["1 0", "1 1", "1 1"]
