"""The recipes of docs/contributing.md do what they say."""

import json
import subprocess
import sys

import numpy as np

from anomaly.detect.alarms.explain import explain_deviation
from anomaly.detect.alarms.record import ALARM
from anomaly.detect.alarms.registry import TESTS
from tests.support.engine import opened, run
from tests.support.records import background, batches

WITH_A_NEW_METRIC = """
import importlib.util, json, sys

spec = importlib.util.find_spec("anomaly.rates.points.metrics")
entry = 'Metric("resets", "Resets", "resets/s", lambda records: records.tcp_flags & 4 != 0),'
source = spec.loader.get_source(spec.name).replace("\\n]\\n", f"\\n    {entry}\\n]\\n", 1)
sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
exec(source, vars(module))

from tests.support.engine import opened, run
from tests.support.records import background, batches, ns

traffic = background(300, rate=400, hosts=2)
traffic.tcp_flags[traffic.start_ns > ns(200)] |= 4
print(json.dumps(opened(run(batches(traffic), alerts={"transfers": "all"})[1])))
"""


def test_one_entry_adds_a_metric():
    done = subprocess.run([sys.executable, "-c", WITH_A_NEW_METRIC], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    alerts = json.loads(done.stdout)
    assert alerts
    assert {(alert["metric"], alert["unit"]) for alert in alerts} == {("resets", "resets/s")}


class AlarmsInEverySlot:
    explain = staticmethod(explain_deviation)

    def __init__(self, settings, timing):
        pass

    def assign(self, rows, points):
        pass

    def step(self, block):
        alarms = np.zeros(len(block.slots), ALARM)
        alarms["slot"] = alarms["onset"] = block.slots
        alarms["observed"], alarms["window"], alarms["limit"], alarms["score"] = 7, 1, 1, 2
        return alarms


def test_one_entry_adds_a_test(monkeypatch):
    monkeypatch.setitem(TESTS, "always", AlarmsInEverySlot)
    (alert,) = opened(run(batches(background(20, rate=40, hosts=2)))[1])
    assert (alert["point"], alert["observed"]) == ("total", 8 * 7)
