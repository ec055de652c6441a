import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]

# Datagrams that cost the most memory for their size: sets of one byte that lack a template, records of one
# byte, ever new templates and samplers, and options that change in every datagram.
_HUNGRY = """
import resource, struct
from tests.support import exports as x
from anomaly.ingest.exports import reader
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.tally import Tally
import io

def hungry():
    yield from [x.v9(*[x.flow_set(999, b"1")] * 12_000)] * 8
    yield from [x.v9(x.template({x.BYTES: (1, 1)}), x.flow_set(256, b"1" * 60_000))] * 100
    for number in range(300, 700):
        fields = struct.pack(">HH", number, 1024) + struct.pack(">HH", number, 1) * 1024
        yield x.v9(x.flow_set(0, fields))
    for number in range(1, 2000):
        yield x.v9(x.options({1: 0}, {x.INTERVAL: number}, 257), x.flow_set(256, b"1"), domain=0)

def records(datagrams):
    stream = io.BufferedReader(io.BytesIO(x.capture(datagrams)))
    return sum(batch.rows.size for batch in reader.read(stream, tally, InputSettings(read_as="exports")))

def peak_mb():
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) // 1024

tally = Tally("hungry")
records([x.v9(x.described(x.PLAIN), x.options({1: 0}, {x.INTERVAL: 1}))])
before = peak_mb()
print(records(hungry()), tally.skipped["template beyond the limit"], peak_mb() - before)
"""


def run_python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return [int(word) for word in done.stdout.split()]


def test_mutated_exports_stay_in_bounds_and_give_sound_records(tmp_path):
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "0"}
    assert run_python("-m", "tests.support.fuzz_exports", "2000", **checked)[0] > 500


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_costliest_datagrams_take_bounded_memory():
    records, refused, more_mb = run_python("-c", _HUNGRY)
    assert records >= 6_000_000
    assert refused > 0
    assert more_mb < 250
