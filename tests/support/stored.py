"""Writes a sample of each stored format: `python -m tests.support.stored tests/stored/NUMBER`.

Run it when a format gets a new version. Samples that have been released are never written again.
"""

import sys
from contextlib import closing
from pathlib import Path

from anomaly.ingest.topics.message import Message, pack
from anomaly.runtime.profile import Profile
from anomaly.runtime.reference import save_reference
from anomaly.runtime.service.folder import StateFolder
from anomaly.runtime.service.step import Arrival, Step
from anomaly.runtime.service.step_runner import StepRunner
from anomaly.sinks.fan_out import FanOut
from tests.support.engine import run
from tests.support.records import background, batches, merged, ns, records, syn_flood

CLEAN = background(200, rate=40, hosts=2)
TRAFFIC = merged(CLEAN, background(100, rate=40, hosts=2, start=200), syn_flood(200, 10, rate=400))
CHECKPOINT_SECOND, STOP_SECOND = 204, 206
RECORD = records(1.5, src="2001:db8::1", end=2.5, bytes=1234, dst_port=53)


def step_between(since, until):
    (batch,) = batches(TRAFFIC.take((TRAFFIC.start_ns >= ns(since)) & (TRAFFIC.start_ns < ns(until))))
    return Step([Arrival(0, Message(batch))], [0], position={"second": until})


def write_state(path):
    """A service that was killed in a flood, with a checkpoint and a step in the journal after it."""
    runner = StepRunner(Profile())
    with closing(StateFolder(path)) as folder:
        folder.begin_journal()
        first = step_between(0, CHECKPOINT_SECOND)
        runner.apply(first)
        folder.begin_journal()
        folder.write_checkpoint(folder.steps, runner.snapshot())
        folder.append(step_between(CHECKPOINT_SECOND, STOP_SECOND), sync=True)
    (path / "lock").unlink()


def write_samples(path):
    path.mkdir(parents=True)
    save_reference(path / "normal.ref", run(batches(CLEAN))[0].learned())
    (path / "batch.bin").write_bytes(pack(Message(batches(RECORD, kind="flows")[0])))
    write_state(path / "state")
    engine, messages = run(batches(TRAFFIC))
    with FanOut([str(path / "alerts.jsonl"), str(path / "alerts.db")]) as sinks:
        sinks.send(messages)
        sinks.describe(engine.overview())


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
