"""`anomaly run` and `anomaly publish` on a real broker."""

import json
import random
import signal
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from anomaly.core.units import format_time
from anomaly.ingest.records import Batch
from anomaly.ingest.topics.message import MAX_BYTES, Message, pack, unpack
from anomaly.runtime.service.publisher import Pacer, Publisher
from scripts.kafka import free_ports
from tests.support.commands import write_capture
from tests.support.kafka import CLIENTS, PASSWORD, USERNAME
from tests.support.logs import GOFLOW, framed, protobuf
from tests.support.records import EPOCH, SECOND, background, batches, merged, records, syn_flood
from tests.support.service import in_file, on_topic, publish, replayed, send, traffic


@pytest.fixture
def run(launch, tmp_path):
    """Starts a service on a topic, with its alerts in alerts.jsonl. Keywords go into [source]."""

    def start(url, *flags, more="", env=None, **source):
        settings = "".join(f'{key} = "{value}"\n' for key, value in {"from": url, **source}.items())
        (tmp_path / "p.toml").write_text(f'sinks = [{{ to = "alerts.jsonl" }}]\n[source]\n{settings}{more}')
        return launch("run", "p.toml", *flags, env=env)

    return start


def summary(service):
    return service.events("summary")[0]


@pytest.mark.parametrize(("client", "partitions"), [("kafka-python", 6), ("auto", 1), ("auto", 6)])
def test_the_alerts_are_those_of_a_replay_even_with_stragglers(kafka, run, tmp_path, client, partitions):
    rows = merged(*(batch.rows for batch in traffic()))
    delays = np.random.default_rng(0).exponential(0.6, rows.size) * SECOND
    parts = batches(rows.take(np.argsort(rows.start_ns + delays)), 700)
    url = kafka.url(partitions)
    publish(kafka, url, parts)
    service = run(url, "--until-idle", "0.3s", client=client).end()
    assert in_file(tmp_path / "alerts.jsonl") == replayed(parts)
    assert summary(service)["dropped"]["late records"] > 100


def test_the_commands_together_on_a_real_capture(kafka, launch, tmp_path, shared):
    capture, source, alerts = shared / "replay/plant-with-floods.pcap.gz", kafka.url(), kafka.url()
    service = launch("run", "--from", source, "--alerts", alerts, "--state", "state")
    assert "no such topic" in service.wait_for("source-failed")["message"]
    launch("replay", capture, "--alerts", "replay.jsonl").end()
    assert "77,320 records" in launch("publish", capture, "--to", source, "--partitions", 6).end().output
    service.wait_until(lambda: service.metric("anomaly_records_total") == 77_320)
    service.end(signal.SIGTERM)
    launch("run", "--from", source, "--alerts", alerts, "--state", "state", "--until-idle", "0.3s").end()
    assert on_topic(kafka, alerts) == in_file(tmp_path / "replay.jsonl")
    assert (
        sum(each["address"] == "10.10.10.10" and not each["revision"] for each in on_topic(kafka, alerts))
        >= 2
    )


def test_publishers_of_one_period_on_partitions_of_their_own(kafka, run, tmp_path):
    url, normal, flood = kafka.url(3), background(400, rate=40), syn_flood(330, 8, 600)
    publish(kafka, url, batches(normal, 1000), only=0)
    publish(kafka, url, batches(flood, 500), only=1)
    service = run(url, "--until-idle", "0.3s").end()
    assert summary(service)["dropped"] == {}
    assert in_file(tmp_path / "alerts.jsonl") == replayed(batches(merged(normal, flood)))


def test_a_lagging_partition_holds_the_watermark_and_an_idle_one_does_not(kafka, run):
    url = kafka.url(2)
    publish(kafka, url, batches(background(100, rate=200), 100), only=0)
    with closing(Publisher(kafka.topic(url), only=1)) as lagging:
        service = run(url, idle_after="3s")
        service.wait_for("started")
        for second in range(90):  # until it has held for longer than an idle one would
            send(lagging, batches(background(1, rate=100, start=second, seed=second)))
            time.sleep(0.2)
            if (watermark := service.metric("anomaly_watermark_timestamp_seconds")) > EPOCH + 20:
                break
        assert EPOCH + 20 < watermark <= EPOCH + second + 1
        assert service.metric("anomaly_lag_messages", partition="0") > 0
        service.wait_until(lambda: service.metric("anomaly_watermark_timestamp_seconds") > EPOCH + 99)
        assert service.metric("anomaly_dropped_total") == 0
        send(lagging, batches(records([12.5] * 7)))
        service.wait_until(lambda: service.metric("anomaly_dropped_total", cause="late records") == 7)


def test_a_silent_source_gives_one_notice_and_its_last_slots_close(kafka, run, tmp_path):
    url = kafka.url(2)
    rows = merged(background(300, rate=40), syn_flood(299, 1, 5000))  # only the very last slot shows it
    publish(kafka, url, batches(rows, 1000))
    service = run(url, silent_after="0.5s", idle_after="0.2s")
    service.wait_for("source-silent")
    service.wait_until(lambda: service.metric("anomaly_source_silent") and in_file(tmp_path / "alerts.jsonl"))
    time.sleep(1)
    code, body = service.get("/readyz")
    assert (code, "is silent" in body, len(service.events("source-silent"))) == (503, True, 1)
    publish(kafka, url, batches(background(60, rate=40, start=900), 1000))
    service.wait_for("source-resumed")
    service.end(signal.SIGTERM)
    assert {each["evidence"]["type"] for each in in_file(tmp_path / "alerts.jsonl")} == {
        "syn-flood",
        "silence",
    }


def foreign_flows():
    """One flow of 500 bytes as each tool writes it."""
    goflow = {"type": "IPFIX", "time_flow_start_ns": EPOCH * SECOND, "time_flow_end_ns": (EPOCH + 2) * SECOND}
    goflow |= {"src_addr": "10.0.0.1", "dst_addr": "10.0.0.2", "bytes": 500, "packets": 5, "proto": "TCP"}
    pmacct = {"event_type": "purge", "ip_src": "10.0.0.1", "ip_dst": "10.0.0.2", "ip_proto": "tcp"}
    pmacct |= {"timestamp_start": "2023-11-14 22:13:20.000000", "packets": 5, "bytes": 500}
    zeek = {"ts": EPOCH, "uid": "C1", "id.orig_h": "10.0.0.1", "id.resp_h": "10.0.0.2", "proto": "tcp"}
    zeek |= {"conn_state": "S0", "orig_pkts": 5, "orig_ip_bytes": 500, "resp_pkts": 0, "resp_ip_bytes": 0}
    suricata = {"timestamp": format_time(EPOCH * SECOND), "event_type": "flow", "proto": "TCP"}
    counters = {"pkts_toserver": 5, "pkts_toclient": 0, "bytes_toserver": 500, "bytes_toclient": 0}
    times = {"start": suricata["timestamp"], "end": suricata["timestamp"]}
    suricata |= {"src_ip": "10.0.0.1", "dest_ip": "10.0.0.2", "flow": counters | times}
    binary = protobuf(GOFLOW)
    return [*(json.dumps(each).encode() for each in (goflow, pmacct, zeek, suricata)), binary, framed(binary)]


@pytest.mark.parametrize("client", CLIENTS)
def test_other_tools_messages_are_read_and_the_rest_go_to_dead_letters_once(kafka, run, client):
    url, good = kafka.url(1), foreign_flows()
    damaged = pack(Message(Batch("flows", records([1, 2]))))[:-3]
    sample = json.dumps({"time": EPOCH, "point": "uplink", "value": 3}).encode()
    kafka.write(url, [*good[:2], b"\xff\x00 nonsense", *good[2:], damaged, b'{"ts": ', sample])
    for undecodable in (4, 0):
        service = run(url, "--until-idle", "0.3s", "--state", "state", client=client).end()
        assert summary(service)["counts"]["records"] == len(good)
        assert summary(service)["dropped"].get("message that cannot be decoded", 0) == undecodable
    letters = kafka.read(f"{url}.dead-letters")
    assert [each.value for each in letters] == [b"\xff\x00 nonsense", damaged, b'{"ts": ', sample]
    assert letters[0].key.decode() == f"{kafka.topic(url).name}/0/2"
    causes = [dict(each.headers)["cause"].decode() for each in letters]
    assert ("checksum" in causes[1], "rate samples among records" in causes[3], all(causes)) == (True,) * 3


@pytest.mark.parametrize("client", CLIENTS)
def test_only_committed_messages_are_read_and_markers_are_no_backlog(kafka, run, client):
    from kafka import KafkaProducer

    url = kafka.url(1)
    topic = kafka.topic(url)
    with KafkaProducer(**topic.python_config(), transactional_id=topic.name) as producer:
        producer.init_transactions()
        for end in (producer.commit_transaction, producer.abort_transaction):
            producer.begin_transaction()
            producer.send(topic.name, foreign_flows()[0]).get(30)
            end()
    assert summary(run(url, "--until-idle", "0.3s", client=client).end())["counts"]["records"] == 1


def test_rate_samples_get_the_slot_of_their_step(kafka, run, tmp_path):
    url, chance = kafka.url(2), random.Random(2)
    for partition, point in enumerate(["uplink", "backup"]):
        values = [
            chance.gauss(100, 5) * (30 if point == "uplink" and 1400 <= k < 1410 else 1) for k in range(1450)
        ]
        samples = ({"time": EPOCH + 10 * k, "point": point, "value": value} for k, value in enumerate(values))
        kafka.write(url, [json.dumps(sample).encode() for sample in samples], partition)
    service = run(url, "--until-idle", "0.3s").end()
    surge = next(each for each in in_file(tmp_path / "alerts.jsonl") if each["observed"] > 1000)
    assert (surge["point"], surge["start"]) == ("uplink", format_time((EPOCH + 14_000) * SECOND))
    assert (surge["overflow"]["slot_seconds"], summary(service)["dropped"]) == (10, {})


def test_sustained_times_in_the_far_future_do_not_make_the_rest_late(kafka, run, tmp_path):
    url, parts = kafka.url(1), traffic(floods=1)
    wild = Batch("packets", background(10, start=time.time() - EPOCH + 3 * 365 * 86400))
    kafka.write(url, [pack(Message(batch)) for batch in [*parts[:5], wild, *parts[5:]]])
    service = run(url, "--until-idle", "0.3s").end()
    assert in_file(tmp_path / "alerts.jsonl") == replayed(parts)
    assert service.events("dropped")[-1]["dropped"] == {"record stamped in the future": wild.rows.size}


def test_a_later_start_carries_on_and_a_changed_profile_keeps_what_was_learned(kafka, run, tmp_path):
    url, flags = kafka.url(1), ["--until-idle", "0.3s", "--state", "state"]
    points = '[[profile.points]]\nname = "{}"\ncidr = "{}"\n'
    kept = "[profile]\nmax_points = 0\n" + points.format("servers", "10.0.0.0/24")
    publish(kafka, url, batches(background(300), 5000))
    run(url, *flags, more=kept).end()
    publish(kafka, url, batches(merged(background(30, start=300), syn_flood(320, 5, victim="10.0.0.3"))))
    service = run(url, *flags, more=kept + points.format("clients", "192.0.2.0/24")).end()
    assert service.events("profile-changed")
    assert summary(service)["counts"]["learning_points"] == 1
    assert "servers" in {each["point"] for each in in_file(tmp_path / "alerts.jsonl")}
    assert "start a new state folder" in run(url, *flags, "--slot", "2s").end(status=1).output


def test_expired_messages_are_counted_and_latest_skips_the_backlog(kafka, run):
    from kafka import KafkaAdminClient, TopicPartition

    url, flags, flow = kafka.url(1), ["--until-idle", "0.3s", "--state", "state"], foreign_flows()[0]
    kafka.write(url, [flow] * 5)
    assert summary(run(url, *flags, start="latest").end())["counts"]["records"] == 0
    kafka.write(url, [flow] * 5)
    with KafkaAdminClient(**kafka.topic(url).python_config()) as admin:
        admin.delete_records({TopicPartition(kafka.topic(url).name, 0): 8})
    service = run(url, *flags, start="latest").end()
    assert summary(service)["counts"]["records"] == 2
    assert service.events("dropped")[0]["dropped"] == {"message deleted by the broker before it was read": 3}


@pytest.mark.parametrize("client", CLIENTS)
@pytest.mark.parametrize("login", ["certificate", "PLAIN", "SCRAM-SHA-512"])
def test_tls_and_sasl_with_no_secret_in_the_log(kafka, run, tmp_path, client, login):
    url = kafka.url(1, "SSL" if login == "certificate" else "SASL_SSL")
    kafka.write(url, [foreign_flows()[0], b"for the dead letters"])
    (tmp_path / "password").write_text(PASSWORD + "\n")
    secret = '{ file = "password" }' if login == "PLAIN" else '{ env = "SECRET" }'
    more = f'[monitor]\nlog_level = "debug"\n[kafka]\nca_file = "{kafka.certificate}"\n'
    if login == "certificate":
        more += f'cert_file = "{kafka.certificate}"\nkey_file = "{kafka.key}"\n'
    else:
        more += f'sasl = "{login}"\nusername = "{USERNAME}"\npassword = {secret}\n'
    service = run(url, "--until-idle", "0.1s", client=client, more=more, env={"SECRET": PASSWORD}).end()
    assert summary(service)["counts"]["records"] == len(kafka.read(f"{url}.dead-letters")) == 1
    assert PASSWORD not in service.output


@pytest.mark.parametrize("client", CLIENTS)
def test_both_clients_trust_the_authority_that_the_environment_names(kafka, run, client):
    kafka.write(url := kafka.url(1, "SASL_SSL"), foreign_flows()[:1])
    more = f'[kafka]\ntls = true\nsasl = "PLAIN"\nusername = "{USERNAME}"\npassword = {{ env = "SECRET" }}'
    env = {"SECRET": PASSWORD, "SSL_CERT_FILE": kafka.certificate}
    service = run(url, "--until-idle", "0.1s", client=client, more=more, env=env).end()
    assert summary(service)["counts"]["records"] == 1


def test_a_source_that_was_never_there_is_a_clear_failure(kafka, run):
    nowhere = f"kafka://127.0.0.1:{free_ports(1)[0]}/records"
    assert f"{nowhere}: cannot reach the broker" in run(nowhere).end(status=1).output
    assert "there is no such topic" in run(kafka.url(), "--until-idle", "0.3s").end(status=1).output


def test_messages_stay_small_however_badly_records_compress(kafka):
    rows, chance, url = records(np.arange(30_000)), np.random.default_rng(0), kafka.url(1)
    for column in (rows.src_high, rows.src_low, rows.dst_high, rows.dst_low, rows.exporter):
        column[:] = chance.integers(1 << 63, size=rows.size)
    publish(kafka, url, batches(rows))
    values = [each.value for each in kafka.read(url)]
    assert len(values) > 1
    assert max(map(len, values)) <= MAX_BYTES
    assert (
        np.concatenate([unpack(each).batch.rows.src_low for each in values]).tolist() == rows.src_low.tolist()
    )


def test_the_pace_is_counted_from_the_first_record_however_late_it_is_read():
    stop = threading.Event()
    pacer = Pacer(100, stop)
    time.sleep(0.3)
    stop.set()
    (piece,) = pacer.pieces(Batch("packets", background(20, rate=100)))
    assert piece.rows.start_ns[-1] < (EPOCH + 19) * SECOND


def test_a_paced_publisher_sends_nothing_before_its_time(kafka, launch, tmp_path):
    url, rows = kafka.url(1), background(20, rate=100)
    launch("publish", write_capture(tmp_path / "c.pcap", rows), "--to", url, "--speed", 20).end()
    sent = [(each.timestamp / 1000, unpack(each.value).batch.rows) for each in kafka.read(url)]
    assert sum(part.size for _, part in sent) == rows.size
    assert len(sent) > 1
    assert sent[-1][0] - sent[0][0] > 0.9 * (rows.start_ns[-1] - sent[0][1].start_ns[-1]) / SECOND / 20 - 0.5
