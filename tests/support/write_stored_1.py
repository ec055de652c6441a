"""Wrote `tests/stored/1`, with the code of the release. From a checkout of 325b144:

    PYTHONPATH=. python -P THIS_FILE FOLDER

It does not run on later code. For a later version, copy it and bring the copy up to date.
"""

# ruff: noqa: I001
import runpy
import shutil
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from zipfile import ZipFile

PLAN = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("stored.py"))))


def flows(since, until, floods=PLAN.FIRST_FLOOD):
    from tests.support.records import batches

    return batches(PLAN.traffic(since, until, floods), 50_000, "flows")


def write_reference_and_store(folder, profile, history):
    from anomaly.runtime.reference import save_reference
    from anomaly.sinks.targets import open_sinks
    from tests.support.console import client_of, triage
    from tests.support.engine import opened, run

    save_reference(folder / "normal.ref", run(history, slot=profile.slot)[0].learned())
    start = PLAN.FLOOD_START
    floods = PLAN.FIRST_FLOOD | {PLAN.SECOND_VICTIM: (start + 90, start + 100)}
    engine, messages = run(flows(start - 30, PLAN.DAILY_RISE, floods), folder / "normal.ref")
    with open_sinks([str(folder / "alerts.jsonl"), str(folder / "alerts.db")]) as sinks:
        sinks.send(messages)
        sinks.describe(engine.overview())
    first, second = (alert["id"] for alert in opened(messages))
    client = client_of(folder / "alerts.db")
    triage(client, "assign", first, assignee="night shift")
    triage(client, "acknowledge", first, text="asked the provider to filter")
    client.post("/api/v1/silences", json={"like": second, "duration": "365d", "reason": "load test"})


def write_service(folder, profile, history):
    """Copied while the service holds it, which is what a kill leaves. Its sink is down in the flood."""
    from anomaly.runtime.service.keeper import Keeper

    from anomaly.ingest.topics.message import Message
    from anomaly.runtime.service.delivery import Delivery
    from anomaly.runtime.service.folder import StateFolder
    from anomaly.runtime.service.pipeline import Pipeline
    from anomaly.runtime.service.step import Arrival, Step

    def commit(parts):
        for batch in parts:
            keeper.commit(Step([Arrival(0, Message(batch))], [0], position={"source": "files 0"}))

    with tempfile.TemporaryDirectory() as scratch, closing(StateFolder(Path(scratch))) as state:
        settings = {"source": {"from": "-"}, "sinks": [{"to": f"{scratch}/out.jsonl"}], "profile": profile}
        pipeline = Pipeline.model_validate(settings)
        delivery = Delivery(pipeline, state.open_outbox(), state.read_name())
        keeper, sink = Keeper(pipeline, state, delivery), delivery.couriers[0]._cursor
        keeper.recover()
        commit(history)
        delivery.outbox.acknowledge(sink, delivery.outbox.pending(sink, 10**6)[-1])
        keeper.checkpoint(last=True)
        commit(flows(PLAN.FLOOD_START - 30, PLAN.CHECKPOINT))
        keeper.checkpoint(last=True)
        commit(flows(PLAN.CHECKPOINT, PLAN.KILLED))
        shutil.copytree(scratch, folder / "state", ignore=shutil.ignore_patterns("lock", "*-journal"))


def write_cluster(folder, profile, history):
    """The stages' stores, the partitions' snapshots, and the messages that were on their way."""
    from anomaly.ingest.topics.message import Message, pack
    from anomaly.runtime.cluster import durable, wire
    from tests.support.cluster import Rig

    def read(since, until):
        for minute in range(since, until):
            rig.read(0, [pack(Message(batch)) for batch in flows(minute, minute + 1)])

    durable._LEAST_REPLAY_SECONDS = float("inf")
    rig = Rig(profile, history[0], lanes=1, shards=2)
    for batch in history:
        rig.read(0, [pack(Message(batch))])
        rig.settle()
    read(PLAN.FLOOD_START - 30, PLAN.CHECKPOINT)
    rig.settle()
    for stage, store in zip(rig._stages, rig._stores, strict=True):
        stage._needs_snapshot = True
        stage.save(store, [])
    read(PLAN.CHECKPOINT, PLAN.KILLED - 2)
    rig.settle()
    read(PLAN.KILLED - 2, PLAN.KILLED)
    rig._turn(0)
    with ZipFile(folder / "cluster.zip", "w") as archive:
        archive.writestr("partition", wire.encode(rig.lanes[0].snapshot()))
        for stage, (store, queue) in enumerate(zip(rig._stores, rig._queues, strict=True)):
            for key, value in store.items():
                archive.writestr(f"store/{stage}/{key}", value)
            for place, (sender, piece) in enumerate(queue):
                archive.writestr(f"queue/{stage}/{place}-{sender}", piece)


def write_collector(folder):
    """A journal step with a template, a sampling rate, a held record and a set that has no template yet."""
    from anomaly.ingest.exports import collector as collecting
    from anomaly.runtime.service.step import Step, encode_step
    from tests.ingest.exports.test_collector import collector_on, decoded
    from tests.support import exports as x

    collecting._QUIET_SECONDS = 600
    early = x.data({x.PACKETS: 3, x.BYTES: 4}, number=400)
    with collector_on(hold=600) as collector:
        x.send(collector, x.v9(x.options({1: 0}, {x.INTERVAL: 10}), x.described(x.PLAIN), early))
        assert not decoded(collector, 1)
        step = Step(position={"source": "udp", "listener": collector.snapshot()})
        (folder / "collector-step.bin").write_bytes(encode_step(step))


def write_samples(folder):
    from anomaly.ingest.topics.message import Message, pack
    from anomaly.runtime.profile import Profile
    from tests.support.records import batches

    folder.mkdir(parents=True)
    profile, history = Profile(slot=60), flows(0, PLAN.FLOOD_START - 30)
    (folder / "batch.bin").write_bytes(pack(Message(batches(PLAN.RECORD, kind="flows")[0])))
    write_collector(folder)
    for write in (write_reference_and_store, write_service, write_cluster):
        write(folder, profile, history)


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
