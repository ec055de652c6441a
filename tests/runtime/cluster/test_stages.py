"""The three stages against the engine, under every order of work that the rig can think of."""

import json

import numpy as np
import pytest

from anomaly.core.state import decode, encode
from anomaly.ingest.records import Batch, Samples
from anomaly.rates.reducer import LATE
from anomaly.runtime.cluster import wire
from anomaly.runtime.cluster.inactivity import Inactivity, InactivityLevel
from anomaly.runtime.profile import Profile
from anomaly.runtime.reference import save_reference
from anomaly.sinks.formats import encode_alert
from tests.support.cluster import Rig, dealt
from tests.support.engine import opened, run
from tests.support.records import SECOND, background, batches, merged, ns, records, syn_flood
from tests.support.service import traffic

POINTS = [
    {"name": "web", "port": 80},
    {"name": "servers", "cidr": "10.9.0.0/16"},
    {"name": "tls", "port": 443},
]


def replay(parts, reference=None, **settings):
    engine, alerts = run(parts, reference, **settings)
    assert opened(alerts), "the comparison would be empty"
    return engine.overview(), [json.loads(encode_alert(alert)) for alert in alerts]


def clustered(parts, partitions, shards, settings=None, **options):
    rig = Rig(Profile(**settings or {}), parts[0], partitions, shards, **options)
    rig.run(dealt(parts, partitions))
    return rig


def flows():
    """Short flows, some of ten minutes, and a flood spread over a /24."""
    rng = np.random.default_rng(3)
    calm = background(2400, rate=8)
    calm.flows[:], calm.packets[:] = 1, 5
    calm.end_ns[:] += (
        np.where(rng.random(calm.size) < 0.02, 600, rng.uniform(0, 20, calm.size)).astype(int) * SECOND
    )
    carpet = syn_flood(2000, 40, 300)
    carpet.dst_low[:] = carpet.dst_low & ~np.uint64(255) | rng.integers(
        256, size=carpet.size, dtype=np.uint64
    )
    return batches(merged(calm, carpet), 700, "flows")


def series():
    rng = np.random.default_rng(4)
    values = rng.normal(1000, 30, (900, 3))
    values[700:712, 1] *= 8
    values[800:812, 2] *= 8
    times = ns(np.repeat(np.arange(900) * 60, 3))
    rows = Samples(times, np.tile(np.arange(3, dtype=np.int32), 900), values.ravel(), ("core", "edge", "läb"))
    return batches(rows, 100, "samples", step_ns=60 * SECOND, phase_ns=int(times[0]) % (60 * SECOND))


@pytest.mark.parametrize(
    ("parts", "settings"),
    [(traffic, {}), (traffic, {"points": POINTS}), (flows, {}), (series, {})],
    ids=["packets", "named points", "flows", "rate series"],
)
@pytest.mark.parametrize(("partitions", "shards", "crashes"), [(1, 1, 0), (3, 5, 0.3)])
def test_messages_and_overview_equal_those_of_a_replay(parts, settings, partitions, shards, crashes):
    overview, alerts = replay(parts(), **settings)
    rig = clustered(parts(), partitions, shards, settings, crashes=crashes)
    assert rig.alerts == alerts
    for key in ("verdict", "first", "last", "counts", "dropped"):
        assert rig.overview[key] == overview[key]
    assert rig.overview["inputs"][0]["records"] == overview["counts"]["records"]


def test_messages_and_state_larger_than_the_broker_takes_travel_in_pieces(monkeypatch):
    monkeypatch.setattr(wire, "MAX_BYTES", 3000)
    assert clustered(traffic(), 3, 2, crashes=0.1).alerts == replay(traffic())[1]


def test_hosts_seen_on_many_partitions_do_not_make_a_slot_look_crowded():
    crowd = records(np.linspace(200, 200.9, 24_000), src=0x0B000000 + np.arange(24_000) % 1500)
    parts = batches(merged(background(260, rate=40), crowd), 1000)
    settings = {"max_points": 4096}
    assert clustered(parts, 4, 2, settings).alerts == replay(parts, **settings)[1]


def test_each_shard_starts_from_its_part_of_a_reference(tmp_path):
    learned = run(batches(background(400, rate=40)))[0].learned()
    save_reference(tmp_path / "normal.ref", learned)
    parts = batches(merged(background(60, rate=40, seed=5, start=900), syn_flood(920, 8, 600)), 500)
    overview, alerts = replay(parts, tmp_path / "normal.ref")
    rig = Rig(Profile(), parts[0], 2, 4)
    assert {alert["evidence"]["reference"] for alert in rig.run(dealt(parts, 2))} == {"built-in"}
    rig = clustered(parts, 2, 4, learned=decode(encode(learned, "test", 1), "test", 1))
    assert rig.alerts == alerts
    assert rig.overview["counts"]["points"] == overview["counts"]["points"]


def test_a_changed_profile_keeps_what_was_learned():
    parts, changed = traffic(floods=1), Profile(points=POINTS[:1])
    rig = Rig(Profile(), parts[0], 1, 3)
    (payloads,) = dealt(parts, 1)
    for payload in payloads[:11]:
        rig.read(0, [payload])
        rig.settle()
    rig.restart(changed)
    assert "to 10.9.0.9" in [alert["point"] for alert in opened(rig.run([payloads[11:]]))]
    assert "web" in [point["point"] for point in rig.overview["points"]]


def test_an_idle_partition_holds_nothing_back_and_what_it_brings_too_late_is_counted():
    parts = traffic(floods=1)
    rig = Rig(Profile(), parts[0], 2, 3)
    (payloads,) = dealt(parts, 1)
    rig.read(0, payloads)
    assert rig.settle() == []
    rig.inactivity(1, Inactivity(InactivityLevel.IDLE, [len(payloads), 0]))
    assert opened(rig.settle()) == opened(replay(parts)[1])
    rig.run([[], dealt([Batch("packets", records(np.full(7, 100.0)))], 1)[0]])
    assert rig.overview["dropped"] == {LATE: 7}
    assert rig.finished == [len(payloads), 1]


def test_the_end_waits_for_every_partition_to_have_seen_the_same_ends():
    parts = traffic(floods=1)
    rig = Rig(Profile(), parts[0], 2, 2)
    rig.inactivity(1, Inactivity(InactivityLevel.ENDED, [0, 0]))
    rig.read(0, dealt(parts, 1)[0])
    rig.inactivity(0, Inactivity(InactivityLevel.ENDED, [len(parts), 0]))
    assert (rig.settle(), rig.finished) == ([], None)
    rig.inactivity(1, Inactivity(InactivityLevel.ENDED, [len(parts), 0]))
    assert (rig.settle(), rig.finished) == (replay(parts)[1], [len(parts), 0])
