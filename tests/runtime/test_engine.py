import numpy as np
import pytest

from anomaly.core.errors import AnomalyError
from anomaly.core.units import parse_time
from anomaly.ingest.records import Batch, Samples, join_records
from anomaly.rates.time.clock import Clock
from anomaly.runtime.engine import Engine
from anomaly.runtime.overlap import overlapped
from anomaly.runtime.profile import Profile
from anomaly.runtime.reference import save_reference
from tests.support.engine import opened, restarted, run
from tests.support.records import SECOND, background, batches, merged, ns, records, syn_flood

TRAFFIC = merged(background(600), syn_flood(300, 20), syn_flood(450, 30, victim="10.0.0.4", seed=2))


@pytest.fixture(scope="module")
def messages():
    return run(batches(TRAFFIC))[1]


def points(engine):
    return {status["point"]: status for status in engine.overview()["points"]}


def test_each_flood_is_one_alert_on_its_victim_within_a_slot(messages):
    found = [(alert["point"], parse_time(alert["detected_at"])) for alert in opened(messages)]
    assert found == [("to 10.9.9.9", ns(301)), ("to 10.0.0.4", ns(451))]
    assert [alert["close_reason"] for alert in messages if alert["status"] == "closed"] == ["recovered"] * 2


@pytest.mark.parametrize("size", [173, 4099, 50_000])
def test_batching_changes_nothing(messages, size):
    assert run(batches(TRAFFIC, size))[1] == messages


def test_judging_in_strides_on_another_thread_changes_nothing(messages):
    engine = Engine(Profile())
    assert [
        a for alerts in overlapped(engine, batches(TRAFFIC, 300)) for a in alerts
    ] + engine.finish() == messages


def test_what_was_read_before_a_failure_is_judged_before_it_is_raised():
    def failing():
        yield from batches(TRAFFIC.take(TRAFFIC.start_ns < ns(310)), 300)
        raise AnomalyError("cut off")

    given = []
    with pytest.raises(AnomalyError, match="cut off"):
        for alerts in overlapped(Engine(Profile()), failing()):
            given += alerts
    assert [alert["point"] for alert in opened(given)] == ["to 10.9.9.9"]


def test_a_restart_between_any_batches_changes_nothing(messages):
    engine, given = restarted(Engine(Profile())), []
    for batch in batches(TRAFFIC, 9001):
        given += engine.feed(batch)
        engine = restarted(engine)
    assert given + engine.finish() == messages


def test_six_partitions_in_any_interleaving_give_the_same_alerts(messages):
    publisher, partitions = Clock(), [[] for _ in range(6)]
    for number, batch in enumerate(batches(TRAFFIC, 2500)):
        partitions[number % 6].append((batch, number % 6, publisher.reading))
        publisher.advance(batch)
    engine, given = Engine(Profile()), []
    engine.watermark.expect(range(6))
    for partition in np.random.default_rng(0).permutation([k for k in range(6) for _ in partitions[k]]):
        given += engine.feed(*partitions[partition].pop(0))
    assert given + engine.finish() == messages


def test_nothing_looks_ahead(messages):
    cut = run(batches(TRAFFIC.take(TRAFFIC.start_ns < ns(310))))[1]
    assert opened(cut) == opened(messages)[:1]


def test_a_short_input_has_no_verdict_but_has_top_talkers():
    overview = run(batches(syn_flood(0, 30)))[0].overview()
    assert overview["verdict"] == "learning"
    assert overview["checks"]["floods and reflection"] is None
    assert "needs 90 s" in overview["checks"]["other surges and drops"]
    assert "anomaly learn" in overview["explanation"]
    assert overview["top_destinations"][0] == {
        "address": "10.9.9.9",
        "bytes": 5_400_000,
        "packets": 90_000,
        "flows": 90_000,
    }
    assert overview["top_sources"]


@pytest.mark.parametrize("silence", [20.3, 9 * 365 * 86400])
def test_a_silence_is_one_notice_and_no_drop(silence):
    engine, given = run(
        batches(merged(background(400.2), background(200, seed=5, start=400 + silence)), 5000)
    )
    assert given == []
    assert len(engine.overview()["notices"]) == 1
    assert engine.overview()["counts"]["slots"] <= 602


def test_a_flush_leaves_the_engine_able_to_go_on_despite_a_wild_record():
    engine = Engine(Profile())
    given = engine.feed(*batches(join_records([background(400), records(10**8)]))) + engine.flush()
    given += engine.feed(*batches(merged(background(100, start=500, seed=3), syn_flood(550, 10))))
    assert [alert["point"] for alert in opened(given)] == ["to 10.9.9.9"]


def test_spoofed_sources_neither_overrun_the_cap_nor_displace_the_victim():
    flood = syn_flood(300, 20, 1000)
    engine, given = run(batches(merged(background(330), *[flood] * 4), 30_000), max_points=40)
    assert engine.overview()["counts"]["points"] <= 41
    assert [alert["point"] for alert in opened(given)] == ["to 10.9.9.9"]
    assert any("cap" in notice for notice in engine.overview()["notices"])
    assert run(batches(merged(background(330), *[flood] * 4), 777), max_points=40)[1] == given


def test_a_scan_of_40000_addresses_displaces_no_host_with_a_history():
    targets = np.repeat(0x0A100000 + np.arange(40_000), 4)
    probes = {"protocol": 6, "tcp_flags": 2, "syns": 1, "flows": 1, "bytes": 60, "dst_port": 22}
    scan = records(np.linspace(400, 420, len(targets)), src="198.51.100.7", dst=targets, **probes)
    settings = {"max_points": 500, "alerts": {"inside": ["10.0.0.0/8"]}}
    engine, _ = run(batches(merged(background(440, rate=100), scan), 30_000), **settings)
    table = engine.stages.watcher.point_table
    found = {table.point(row).name: table.life["found"][row] for row in np.flatnonzero(table.rows["tag"] > 0)}
    assert table.evicted + table.refused > 30_000
    assert max(found[f"to 10.0.0.{host}"] for host in range(1, 11)) < ns(10) // SECOND


def test_slow_attacks_beyond_the_cap_are_counted_and_shown(monkeypatch):
    monkeypatch.setattr("anomaly.alerts.behaviour.tracker.MOST_OPEN", 1)
    probes = {"protocol": 6, "tcp_flags": 2, "syns": 1, "flows": 1, "bytes": 60, "dst_port": 445}
    times, targets = np.arange(200) + 100, 0x0A020001 + np.arange(200)
    scans = [records(times, src=source, dst=targets, **probes) for source in ("10.1.0.1", "10.1.0.2")]
    engine, given = run(batches(merged(background(320, rate=40), *scans)))
    assert [alert["evidence"]["type"] for alert in opened(given)] == ["scan"]
    assert any("further ones were left out" in notice for notice in engine.overview()["notices"])


def test_records_in_open_slots_are_not_called_no_traffic():
    engine = Engine(Profile())
    assert "no traffic" in engine.overview()["explanation"]
    engine.feed(*batches(background(30), kind="flows"))
    assert "still open" in engine.overview()["explanation"]


def test_idle_hosts_retire():
    engine, _ = run(batches(merged(background(900), records(np.full(5, 10.5), dst="10.7.7.7"))))
    assert "to 10.7.7.7" not in points(engine)
    assert "to 10.0.0.1" in points(engine)


def test_a_changed_profile_keeps_what_was_learned_for_unchanged_points():
    web, dns = {"name": "web", "port": 443}, {"name": "other", "port": 53}
    engine = Engine(Profile(points=[dns, web, {"name": "gone", "vlan": 3}]))
    engine.feed(*batches(background(400)))
    engine = restarted(engine, Profile(points=[web, dns | {"port": 123}]))
    engine.feed(*batches(background(10, start=400, seed=1)))
    named = {name: status["learning"] for name, status in points(engine).items() if status["role"] == "named"}
    assert named == {"web": False, "other": True}
    with pytest.raises(AnomalyError, match="slots of 1 s, not 5 s"):
        restarted(engine, Profile(slot="5s"))


@pytest.mark.parametrize("start", [-(10**7), 10**7])
def test_a_reference_judges_from_the_first_slot_whatever_the_date(tmp_path, start):
    path = tmp_path / "normal.ref"
    save_reference(path, run(batches(background(600)))[0].learned())
    engine, given = run(batches(merged(background(20, start=start, seed=7), syn_flood(start, 20))), path)
    assert [(a["point"], parse_time(a["detected_at"])) for a in opened(given)] == [
        ("to 10.9.9.9", ns(start + 1))
    ]
    assert engine.overview()["verdict"] == "judged"
    assert run(batches(background(60, start=start, seed=8)), path)[1] == []
    with pytest.raises(AnomalyError, match="slots of 1 s, but this run has slots of 5 s"):
        run(batches(background(5)), path, slot="5s")


def test_rate_series_keep_their_names_and_do_not_mix_with_records():
    values = np.random.default_rng(0).normal(1000, 30, (1500, 2))
    values[1400:1405, 1] *= 5
    times, which = np.repeat(ns(np.arange(1500) * 60), 2), np.tile(np.arange(2, dtype=np.int32), 1500)
    samples = Samples(times, which, values.ravel(), ("calm", "=Uplink [b]"))
    engine, given = run(
        batches(samples, 501, "samples", step_ns=60 * SECOND, phase_ns=int(ns(0)) % (60 * SECOND))
    )
    assert [(a["point"], parse_time(a["detected_at"])) for a in opened(given)] == [
        ("=Uplink [b]", ns(1401 * 60))
    ]
    with pytest.raises(AnomalyError, match="packets cannot follow rate series"):
        engine.feed(Batch("packets", records(1)))
